"""The user's names in C. Only plainly safe ones become identifiers, and other text is cut down to safe letters."""

import re
from collections.abc import Iterable

from .._base.errors import warn
from .library_names import HAVE_INIT, LIBRARY_NAME

_KEYWORDS = """
    alignas alignof and and_eq asm auto bitand bitor bool break case catch char char8_t char16_t char32_t class compl
    concept const const_cast consteval constexpr constinit continue co_await co_return co_yield decltype default delete
    do double dynamic_cast else enum explicit export extern false float for friend goto if inline int long mutable
    namespace new noexcept not not_eq nullptr operator or or_eq private protected public register reinterpret_cast
    requires restrict return short signed sizeof static static_assert static_cast struct switch template this
    thread_local throw true try typedef typeid typename typeof typeof_unqual union unsigned using virtual void volatile
    wchar_t while xor xor_eq
"""
_MACROS = "NAN INFINITY HUGE MAXFLOAT NULL EOF errno math_errhandling stdin stdout stderr complex linux unix i386"
_RESERVED = re.compile("|".join([*_KEYWORDS.split(), *_MACROS.split(), r"(M|FP|MATH|HUGE|FLT|DBL)_\w*"]))

# What a type, or a header beside the system's, cannot be called: math.h's functions, and the generated code's locals.
_TAKEN = re.compile(
    r"(a?(sin|cos|tan)h?|atan2|exp(2|10|m1)?|log(2|10|1p|b)?|ilogb|pow|sqrt|cbrt|hypot|erfc?|[lt]?gamma|[jy][01n]|"
    r"ceil|floor|trunc|l?l?(round|rint)|nearbyint|f(abs|mod|min|max|ma|dim|inite)|frexp|ldexp|modf|scalb(n|ln)?|"
    r"remainder|remquo|drem|copysign|nan|next(after|toward)|is(nan|inf|finite|normal)|signbit|significand)[fl]?|"
    r"abs|div|index|time|main|math|std|std(io|lib|def|int)|string|limits|features|\w+_t|"
    r"f|u|z|R|dt|sensor|status|i|[vnw]\d+"
)


def _is_safe(name: str) -> bool:
    return bool(re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*_?", name)) and not _RESERVED.fullmatch(name)


def check_name(name: object) -> str:
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, not {type(name).__name__}")
    if not _is_safe(name) or name.endswith("_") or len(name) > 50 or _TAKEN.fullmatch(name):
        raise ValueError(
            f"name is {name!r}; it names the files, the struct and its functions, so it must be up to 50 letters, "
            "digits and single underscores in ASCII, begin with a letter, and be no word that C has a use for"
        )
    if HAVE_INIT.fullmatch(name):
        raise ValueError(f"name is {name!r}, but the C library has a function {name}_init already; choose another name")
    if type_name(name) != name:
        warn(
            f"name is {name!r}, which the C library uses too, so the struct is called {type_name(name)}. {name}.h "
            f"makes {name} a macro for that: include it after the system's headers, and keep its folder off the "
            "include path if they have a header of that name. Or choose another name.",
            UserWarning,
        )
    return name


def type_name(name: str) -> str:
    """What the struct of a filter with this name is called."""
    return f"{name}_filter" if LIBRARY_NAME.fullmatch(name) else name


def field_names(parameters: Iterable[str], taken: Iterable[str]) -> dict[str, str]:
    """The struct's name for each parameter. One that C or the struct has a use for is called parameter_0 and so on."""
    names, used = list(parameters), set(taken)
    fields = {name: name for name in names if _is_safe(name) and name not in used}
    for i, name in enumerate(names):
        substitute = f"parameter_{i}"
        while name not in fields and substitute in names:
            substitute += "x"
        fields.setdefault(name, substitute)
    return {name: fields[name] for name in names}


def in_comment(text: str) -> str:
    """The text, with nothing that could end a comment or a line, or make a trigraph."""
    return re.sub(r"[^A-Za-z0-9_ .,:+()\[\]-]", lambda found: f"<U+{ord(found[0]):04X}>", text[:60])
