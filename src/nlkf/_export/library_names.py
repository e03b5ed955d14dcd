"""Names that the usual C and POSIX headers declare, beyond those of math.h, which names.py refuses."""

import re

_HEADERS = """
    alloca assert complex ctype dirent endian errno fcntl fenv inttypes locale malloc memory poll pthread regex sched
    search semaphore setjmp signal stdalign stdarg stdatomic stdbool strings termios tgmath threads uchar unistd wchar
    wctype
"""
_ISO_C = """
    abort aligned_alloc asctime at_quick_exit atexit atof atoi atol atoll bsearch btowc call_once calloc clearerr clock
    conj conjf conjl ctime difftime exit fclose feof ferror fflush fopen fpclassify free freopen fread fseek ftell
    fwide fwrite getenv gmtime imaginary imaxabs imaxdiv jmp_buf labs ldiv llabs lldiv localeconv localtime longjmp
    malloc mblen mktime noreturn offsetof once_flag perror qsort quick_exit raise rand realloc remove rename rewind
    setbuf setlocale setvbuf srand system timespec tm tmpfile tmpnam tolower toupper ungetc unreachable lconv
    BUFSIZ FILE I NDEBUG NSIG WEOF
"""
_POSIX_AND_GNU = """
    access acct alarm basename bcmp bcopy brk bzero canonicalize chdir chmod chown chroot clearenv clone close confstr
    creat crypt ctermid daemon daylight dirname dup dup2 dup3 dysize ecvt environ fadd fallocate fchdir fchown fcvt
    fd_mask fd_set fdiv fdopen ffma ffs ffsl ffsll fileno flock fmul fork fsqrt fstat fsub fsync ftruncate gcvt glob
    gsignal initstate ioctl itimerspec kill killpg link lockf lseek lstat mkdir mkdtemp mkfifo mkstemp mktemp mmap
    nanosleep nextdown nextup nice open openat optarg opterr optind optopt pathconf pause pclose pipe pipe2 popen pread
    profil pselect psignal ptsname pwrite random read readahead readlink reallocarray realpath revoke rindex rmdir
    roundeven rpmatch sbrk select setbuffer setenv setstate sincos sleep splice srandom ssignal stat swab symlink sync
    syscall sysconf tee tempnam timegm timelocal times timeval timex timezone totalorder truncate ttyname tzname tzset
    u_char u_int u_long u_short ualarm uint ulong umask uname unlink unsetenv ushort usleep utime valloc vfork wait
    waitpid write accept bind connect listen recv send shutdown socket DIR NFDBITS NZERO
"""
_FAMILIES = [
    r"c(abs|arg|a?(sin|cos|tan)h?|exp|imag|log(10)?|pow|proj|real|sqrt)[fl]?",
    r"\w{0,3}(printf|scanf)|f?(get|put)(w?c|w?char|w?s|w)|f[gs]etpos|fe(clear|get|hold|raise|set|test|update)\w+",
    r"is(w?(al(num|pha)|ascii|blank|cntrl|x?digit|graph|lower|print|punct|space|upper)|atty|zero|unordered)",
    r"is(less|greater)\w*|w?mem(c?cpy|r?chr|cmp|move|set|mem|pcpy|frob)|wcs\w+|mb(r|s|to)\w+|wc(r?tomb|trans|width)",
    r"str(n?(cat|cmp|cpy|dup|len|casecmp)|r?chr|coll|c?spn|error|[fp]time|fry|pbrk|sep|signal|str|to[a-z]+|xfrm)",
    r"[a-z]?rand48|sig(action|\w*set|block|context|event|hold|\w*mask|ngam|pause|queue|\w*stack|val|wait)",
    r"[gs]et(e?[ug]id|p?pid|sid|cwd|date|delim|line|login|opt|pass|hostname|payload)|exec(l|le|lp|v|ve|vp)",
    r"(clock|timer)_(create|delete|nanosleep|[gs]et\w+)|(atomic|cnd|mtx|posix|pthread|sched|sem|thrd|tss|va)_\w+",
    r"(CLOCK|CLOCKS|EXIT|FD|FE|LC|RAND|SA|SEEK|SIG|STD(IN|OUT|ERR)|TIME|TIMER)_[A-Z_]+|[A-Z0-9_]+_(MAX|MIN|ENDIAN)",
    r"SIG[A-Z]{2,6}\d?|CMPLX[FL]?|E(ACCES|AGAIN|BUSY|DOM|EXIST|FAULT|ILSEQ|INTR|INVAL|IO|NO[A-Z]+|PERM|PIPE|RANGE|TIME)",
]
LIBRARY_NAME = re.compile("|".join([*_HEADERS.split(), *_ISO_C.split(), *_POSIX_AND_GNU.split(), *_FAMILIES]))

# The libraries have a function NAME_init for each of these, which that of an exported filter would replace.
HAVE_INIT = re.compile(r"aio|atomic|cnd|mtx|res|sem|pthread_\w+")

# Any header may make a macro of a name with a capital first. These few others are macros too, somewhere.
MAY_BE_MACRO = re.compile(
    r"[A-Z]\w*|imaginary|noreturn|h_errno|h_addr|(sa|si|sigev)_\w+|st_[acm]time|near|far|small|pascal|interface"
)
