"""Recognize generators of random numbers, whose draws a trace would hold as constants."""

import os
import pickle
import random
from types import BuiltinMethodType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from .code_origin import is_library, module_of, package_of

_NEVER_GENERATORS = FunctionType, ModuleType, np.ufunc, type


def gives_generators(value: Any) -> bool:
    """Whether this is a module of random numbers, or a class or function of one, which may make or hold a generator."""
    if not (module := module_of(value)).startswith("numpy.random") and module not in ("random", "secrets"):
        return False
    return (isinstance(value, ModuleType) or callable(value)) and is_library(value)


def generator_state(value: Any) -> Any:
    """Return the state of the generator that this value is, or draws from, or None if there is none.

    The system's entropy has no state to read, so it is given one that equals no other.
    """
    if type(value) in _NEVER_GENERATORS:
        return object() if module_of(value) == "secrets" and is_library(value) else None
    owner: Any = value.__self__ if type(value) in (MethodType, BuiltinMethodType) else value
    if package_of(type(owner)) == "scipy":  # its distributions and samplers hold a generator
        owner = getattr(owner, "random_state", None) or getattr(owner, "rng", None)
    if isinstance(owner, random.SystemRandom) or value is os.urandom:
        return object()
    if isinstance(owner, random.Random):
        return owner.getstate()
    if isinstance(owner, np.random.RandomState):
        return pickle.dumps(owner.get_state(legacy=False))
    if isinstance(owner, np.random.Generator):
        owner = owner.bit_generator
    return pickle.dumps((owner.state, owner.seed_seq)) if isinstance(owner, np.random.BitGenerator) else None
