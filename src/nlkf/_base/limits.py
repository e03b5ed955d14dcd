"""The sizes past which input is refused before any work. docs/reference.md lists them."""

import os

from .errors import ModelError

STATES = 500
MEASUREMENTS = 500  # components of one sensor
PROJECTED_MEASUREMENTS = 8  # components of one sensor under the orthogonal projection
SIGMA_POINTS = 100_000
SUBSTEPS = 10_000_000  # fixed steps in one interval
CONTROLLED_STEPS = 250_000  # steps that error control may try in one interval
STIFF_STEPS = 25_000  # the same, with stiff=True
PARTICLES = 100_000_000
CLOUD = 2**31 - 2**16  # numbers in the particles of one track; a particle takes two more than the state has
KEPT_PARTICLES = 1 << 28  # bytes past which a Result does not keep the particles of its tracks
ITERATIONS = 10_000
EXPORTED_OPERATIONS = 500_000  # operations in one exported call
DENSE_HESSIAN = 2_000_000  # entries in the Hessian of a Function under a second-order filter


def check_size(what: str, size: int, limit: int, remedy: str) -> None:
    if size > limit:
        raise ModelError(f"{what} has {size} components, and the limit is {limit}; {remedy}")


def check_states(size: int, what: str = "the state") -> None:
    check_size(what, size, STATES, "reduce it, or split it into independent filters")


def check_memory(size: float, what: str, remedy: str) -> None:
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if size > memory:
        raise ValueError(f"{what} would take {size / 1e9:.3g} GB, and this machine has {memory / 1e9:.3g}; {remedy}")
