"""C functions, from ctypes, cffi, Numba, SciPy or source, as an address and what keeps it alive."""

import ctypes
import re
import sys
from dataclasses import dataclass
from typing import Any

from .._base.errors import ModelError
from .._codegen.libraries import EXACT_ARITHMETIC, CompileError, LoadError, build

SIGNATURE = (
    "int f(const double *x, const double *u, const double *params, double t, double dt, double *out, void *user)"
)
_DOUBLES = ctypes.POINTER(ctypes.c_double)
PROTOTYPE = ctypes.CFUNCTYPE(
    ctypes.c_int, _DOUBLES, _DOUBLES, _DOUBLES, ctypes.c_double, ctypes.c_double, _DOUBLES, ctypes.c_void_p
)
_SIGNATURE_TEXT = re.compile(r"int(32_t)?(\(\*\))?\((double\*,|void\*,){3}double,double,(double|void)\*,\w+\*+\)")
_DEFINITION = re.compile(r"\b([A-Za-z_]\w*)\s*(?=\((?:[^(){};]|\([^(){};]*\))*\)\s*\{)", re.ASCII)
_COMMENT = re.compile(r"/\*.*?\*/|//[^\n]*", re.DOTALL)
_OWN_HEADER = re.compile(r"#\s*include\b(?!\s*<(assert|complex|float|limits|math|std\w+|string|tgmath)\.h>)")


@dataclass(frozen=True)
class CFunction:
    address: int
    user: int  # the pointer that it is passed as its last argument
    owner: Any  # the object that keeps its code loaded

    def __deepcopy__(self, memo: Any) -> "CFunction":
        return self

    def __reduce__(self) -> Any:
        raise TypeError(
            "a pointer to a C function means nothing in another process, so it cannot be pickled; "
            "use nlkf.Function.from_c, which carries its source"
        )


def _wrong_signature(what: str, found: str) -> TypeError:
    return TypeError(f"{what} has the C signature {found}; it must be {SIGNATURE}")


def _check_signature_text(signature: str, what: str) -> None:
    if not _SIGNATURE_TEXT.fullmatch(re.sub(r"\bconst\b|\bstruct\b|\s", "", signature)):
        raise _wrong_signature(what, signature)


def _from_ctypes(function: Any, what: str) -> int:
    def fits(given: Any, wanted: Any) -> bool:
        if wanted is ctypes.c_void_p:
            return given in (ctypes.c_void_p, ctypes.c_char_p) or issubclass(given, ctypes._Pointer)
        return given is wanted or (wanted is _DOUBLES and given is ctypes.c_void_p)

    arguments, wanted = function.argtypes, PROTOTYPE._argtypes_
    declared_wrongly = arguments is not None and (len(arguments) != 7 or not all(map(fits, arguments, wanted)))
    if function.restype is not ctypes.c_int or declared_wrongly:
        names = [getattr(kind, "__name__", "void") for kind in (function.restype, *(arguments or ()))]
        raise _wrong_signature(what, f"{names[0]} ({', '.join(names[1:])})")
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def capsule_contents(capsule: Any) -> tuple[int, int]:
    """The pointer and the context that a PyCapsule holds."""

    def api(name: str, result: Any, *arguments: Any) -> Any:
        return ctypes.PYFUNCTYPE(result, ctypes.py_object, *arguments)((name, ctypes.pythonapi))

    name = api("PyCapsule_GetName", ctypes.c_char_p)(capsule)
    address = api("PyCapsule_GetPointer", ctypes.c_void_p, ctypes.c_char_p)(capsule, name)
    return address, api("PyCapsule_GetContext", ctypes.c_void_p)(capsule) or 0


def as_c_function(function: Any, what: str) -> CFunction | None:
    """A C function from any of the supported libraries, checked; or None for anything else."""
    package, user = type(function).__module__.partition(".")[0], 0
    if isinstance(function, ctypes._CFuncPtr):  # type: ignore[attr-defined]
        address = _from_ctypes(function, what)
    elif package == "numba" and hasattr(function, "address"):
        address = _from_ctypes(function.ctypes, what)
    elif package == "scipy" and type(function).__name__ == "LowLevelCallable":
        _check_signature_text(function.signature, what)
        address, user = capsule_contents(tuple.__getitem__(function, 0))
    elif package == "_cffi_backend":
        import cffi

        ffi = cffi.FFI()
        _check_signature_text(ffi.typeof(function).cname, what)
        address = int(ffi.cast("uintptr_t", function))
    else:
        return None
    if not address:
        raise ValueError(f"{what} is a null pointer")
    return CFunction(address, user, function)


def _flags_for_own_names(source: str) -> list[str]:
    """Flags by which the source's names mean its own functions and globals, though the C library has them too.

    An ELF loader would prefer the library's `step` or `signgam`, and the compiler its own idea of `round`.
    """
    defined = sorted(set(_DEFINITION.findall(_COMMENT.sub(" ", source))))
    return [*(f"-fno-builtin-{name}" for name in defined), *([] if sys.platform == "darwin" else ["-Wl,-Bsymbolic"])]


def from_source(source: str, names: list[str]) -> list[CFunction]:
    """Compile the user's own C. The compiler checks each function against the one signature."""
    for name in names:
        if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
            raise ValueError(f"{name!r} is not the name of a C function")
    exact = SIGNATURE.replace("f(", "(*)(")
    checks = [
        f"_Static_assert(_Generic(&{name}, {exact}: 1, {exact.replace('const ', '')}: 1, default: 0), "
        f'"{name} must be declared as {SIGNATURE}");\n'
        f"extern __typeof__({name}) {name};\n"  # so that an inline function has code of its own
        f"void *nlkf_function_{i} = (void *)&{name};"
        for i, name in enumerate(names)
    ]
    flags = ["-O2", *EXACT_ARITHMETIC, "-Werror=implicit-function-declaration", *_flags_for_own_names(source)]
    try:
        library = build("\n".join([source, *checks]), flags, afresh=bool(_OWN_HEADER.search(source)))
    except LoadError as error:
        raise ModelError(f"the C source cannot be run here: {error}") from None
    except CompileError as error:
        raise ModelError(f"the C source could not be compiled:\n{error}") from None
    pointers = [ctypes.c_void_p.from_address(library.address(f"nlkf_function_{i}")) for i in range(len(names))]
    return [CFunction(pointer.value or 0, 0, library) for pointer in pointers]
