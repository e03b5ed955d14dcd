"""The compiled core, and the choice among its vector widths."""

import os
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

from . import cpu


@dataclass(frozen=True)
class Target:
    """An instruction set: its module here, and what a model is compiled with to match it."""

    name: str
    lanes: int
    single: str  # the module of one lane that rounds as this one does
    flags: tuple[str, ...]
    libmvec: str  # glibc's letter for the vector maths of this width
    available: bool


TARGETS = {
    target.name: target
    for target in (
        Target("scalar", 1, "scalar", (), "", True),
        Target("baseline", 2, "scalar", (), "b", True),
        Target("avx2", 4, "avx2_single", ("-mavx2", "-mfma"), "d", cpu.AVX2),
        Target("avx512", 8, "avx2_single", ("-mfma", "-mavx512f", "-mavx512dq"), "e", cpu.AVX2 and cpu.AVX512),
    )
}


def _choose() -> Target:
    usable = [name for name, target in TARGETS.items() if target.available]
    name = os.environ.get("NLKF_SIMD", "").strip().lower() or usable[-1]
    name = next((t.name for t in TARGETS.values() if str(t.lanes) == name), name)
    if name not in usable:
        raise ImportError(f"NLKF_SIMD={name!r} cannot run on this CPU; unset it, or use one of {', '.join(usable)}")
    return TARGETS[name]


target = _choose()


@cache
def engine(name: str) -> Any:
    """The module of that target, with the interface of _engine.pyi."""
    return import_module(f"{__name__}.{name}")
