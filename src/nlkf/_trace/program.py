"""A record of what a function did to its symbols, as plain data that is quick to make, compare and pickle.

A symbol's node is a float, a leaf (the name of an input, an index), or an operation (a function of floats, *nodes).
CasADi sees none of it unless the model turns out to be new.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

# These NumPy functions are each one step of a Program, and one operation of CasADi's.
ELEMENTARY = """exp expm1 log log1p sin cos tan sinh cosh tanh arcsin arccos arctan arctan2 arcsinh arccosh arctanh
floor ceil sign fabs sqrt fmod copysign""".split()  # noqa: SIM905


def with_sign(value: float, reference: float) -> float:
    """Give a zero the sign of `reference`. Any other value must have that sign already."""
    return np.copysign(value, reference)


def rounded_in_python(value: float) -> float:
    """Marks a value that the real function rounds to float32. Only the check of a trace imitates that rounding, which
    would make a filter's model a staircase.
    """
    return value


class Program(NamedTuple):
    """Expressions as a list of steps in the order of evaluation.

    Each step is a leaf, (a function, *indices of earlier steps), or a float in hexadecimal, which compares exactly.
    """

    steps: tuple[Any, ...]
    outputs: tuple[int, ...]

    @classmethod
    def of(cls, nodes: Iterable[Any]) -> "Program":
        """Sort the graph under these nodes topologically, without recursion, as it may be very deep."""
        nodes = list(nodes)
        steps: list[Any] = []
        index_of: dict[int, int] = {}
        stack = nodes[::-1]
        while stack:
            node = stack[-1]
            if id(node) not in index_of:
                if type(node) is float:
                    step: Any = node.hex()
                elif type(node[0]) is str:
                    step = node
                elif missing := [operand for operand in node[1:] if id(operand) not in index_of]:
                    stack += missing
                    continue
                else:
                    step = node[0], *[index_of[id(operand)] for operand in node[1:]]
                index_of[id(node)] = len(steps)
                steps.append(step)
            stack.pop()
        return cls(tuple(steps), tuple([index_of[id(node)] for node in nodes]))

    def _replay(self, constant: Callable[..., Any], leaf: Callable[..., Any], apply: Callable[..., Any]) -> list[Any]:
        """Interpret the steps with a function for each of their three kinds, and return the outputs."""
        values: list[Any] = []
        for step in self.steps:
            if type(step) is str:
                values.append(constant(float.fromhex(step)))
            else:
                values.append(leaf(*step) if type(step[0]) is str else apply(step[0], *[values[k] for k in step[1:]]))
        return [values[k] for k in self.outputs]

    def nodes(self) -> list[Any]:
        return self._replay(float, lambda *leaf: leaf, lambda *node: node)

    def deduplicated(self) -> "Program":
        """Return the same program with common subexpressions merged."""
        index_of: dict[Any, int] = {}

        def intern(*step: Any) -> int:
            return index_of.setdefault(step, len(index_of))

        outputs = self._replay(lambda value: index_of.setdefault(value.hex(), len(index_of)), intern, intern)
        return Program(tuple(index_of), tuple(outputs))

    def constants(self) -> list[float | None]:
        """Return each output's value if inputs reach it only through products with zero, and otherwise None."""

        def apply(function: Any, *values: Any) -> float | None:
            if None not in values:
                return evaluate_constant(function, *values)
            return 0.0 if function is np.multiply and 0 in values else None

        return self._replay(float, lambda *leaf: None, apply)


def evaluate_constant(function: Callable[..., Any], *values: float) -> float:
    with np.errstate(all="ignore"):
        return float(function(*values))
