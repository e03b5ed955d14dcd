"""What this processor can run. Compiled for the oldest one, so it is always safe to import."""

cdef extern from *:
    """
    #if defined(__x86_64__)
    #define has_avx2() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
    #define has_avx512() (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
    #else
    #define has_avx2() 0
    #define has_avx512() 0
    #endif
    """
    int has_avx2()
    int has_avx512()

AVX2 = has_avx2() != 0
AVX512 = has_avx512() != 0
