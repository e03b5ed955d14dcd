"""A step of the build: write what Python states about the core as Cython declarations, to the file that is named."""

import sys
from collections.abc import Iterator
from enum import EnumType
from importlib import import_module
from pathlib import Path
from types import ModuleType


def import_unbuilt(name: str) -> ModuleType:
    """A module of nlkf, without running the __init__.py of its packages, which need the built core."""
    here = Path(__file__).parent
    for package, folder in ("nlkf", here.parent), ("nlkf._core", here):
        sys.modules.setdefault(package, ModuleType(package)).__path__ = [str(folder)]
    sys.dont_write_bytecode = True
    return import_module(name)


def declarations() -> Iterator[str]:
    codes, fields, errors = (import_unbuilt(f"nlkf.{name}") for name in ("_core.codes", "_core.fields", "_base.errors"))
    names = vars(codes) | vars(fields) | {"Status": errors.Status}
    for name, value in names.items():
        if isinstance(value, EnumType):
            yield from (f"cdef enum: {member.name} = {member.value}" for member in value)  # type: ignore[var-annotated]
        elif isinstance(value, int):
            yield f"cdef enum: {name} = {value}"
        elif isinstance(value, float):
            yield f"cdef const double {name} = {value!r}"
    optional = [field.name for field in fields.FIELDS if field.use & fields.OPTIONAL]
    yield from ("cdef struct OptionalFields:", *(f"    lane *{name}" for name in optional))
    yield f"cdef tuple OPTIONAL_NAMES = {tuple(optional)!r}"


if __name__ == "__main__":
    Path(sys.argv[1]).write_text("\n".join(declarations()) + "\n")
