"""The compiled core, and the choice among its vector widths."""

import os
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from . import cpu


@cache
def _is_built(module: str) -> bool:
    return find_spec(f"{__name__}.{module}") is not None


@dataclass(frozen=True)
class Target:
    """An instruction set: its module here, and what a model is compiled with to match it."""

    name: str
    lanes: int
    single: str  # the module of one lane that rounds as this one does
    flags: tuple[str, ...]
    libmvec: str  # glibc's letter for the vector maths that it calls
    runs: bool  # whether this CPU can run it

    @property
    def call_lanes(self) -> int:
        """The width of those calls. A lone track must make the same ones, and would wait half as long again for 8."""
        return min(self.lanes, 4)

    @property
    def available(self) -> bool:
        """A build for development has only one width."""
        return self.runs and _is_built(self.name)


TARGETS = {
    target.name: target
    for target in (
        Target("scalar", 1, "scalar", (), "", True),
        Target("baseline", 2, "scalar", (), "b", True),
        Target("avx2", 4, "avx2_single", ("-mavx2", "-mfma"), "d", cpu.AVX2),
        Target("avx512", 8, "avx2_single", ("-mfma", "-mavx512f", "-mavx512dq"), "d", cpu.AVX2 and cpu.AVX512),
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
def load(name: str) -> Any:
    """The module of that target, with the interface of engine.pyi."""
    return import_module(f"{__name__}.{name}")


def has_recorder() -> bool:
    """It is left out where there is no C++ compiler to build it."""
    return _is_built("recorder")
