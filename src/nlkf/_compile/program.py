"""What a function did to its symbols, as plain data: quick to make, to compare and to pickle.

A symbol's node is a float, a leaf (the name of an input, an index), or (a function of floats, *nodes). CasADi sees
none of it until a model turns out to be new.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np


def with_sign(value: float, model: float) -> float:
    """A value that has the model's sign already, unless it is a zero."""
    return np.copysign(value, model)


class Program(NamedTuple):
    """Each step is a leaf, (a function, *earlier steps), or a float in hexadecimal, which compares exactly."""

    steps: tuple[Any, ...]
    outputs: tuple[int, ...]

    @classmethod
    def of(cls, nodes: Iterable[Any]) -> "Program":
        nodes = list(nodes)
        steps: list[Any] = []
        number: dict[int, int] = {}
        waiting = nodes[::-1]
        while waiting:
            node = waiting[-1]
            if id(node) not in number:
                if type(node) is float:
                    step: Any = node.hex()
                elif type(node[0]) is str:
                    step = node
                elif missing := [operand for operand in node[1:] if id(operand) not in number]:
                    waiting += missing
                    continue
                else:
                    step = node[0], *[number[id(operand)] for operand in node[1:]]
                number[id(node)] = len(steps)
                steps.append(step)
            waiting.pop()
        return cls(tuple(steps), tuple([number[id(node)] for node in nodes]))

    def _replay(self, constant: Callable[..., Any], leaf: Callable[..., Any], apply: Callable[..., Any]) -> list[Any]:
        values: list[Any] = []
        for step in self.steps:
            if type(step) is str:
                values.append(constant(float.fromhex(step)))
            else:
                values.append(leaf(*step) if type(step[0]) is str else apply(step[0], *[values[k] for k in step[1:]]))
        return [values[k] for k in self.outputs]

    def nodes(self) -> list[Any]:
        return self._replay(float, lambda *leaf: leaf, lambda *node: node)

    def shared(self) -> "Program":
        """With every repeated step taken once."""
        number: dict[Any, int] = {}

        def once(*step: Any) -> int:
            return number.setdefault(step, len(number))

        outputs = self._replay(lambda value: number.setdefault(value.hex(), len(number)), once, once)
        return Program(tuple(number), tuple(outputs))

    def constants(self) -> list[float | None]:
        """Each output's value if the inputs reach it only through products with zero, and otherwise None."""

        def apply(function: Any, *values: Any) -> float | None:
            if None not in values:
                return on_constants(function, *values)
            return 0.0 if function is np.multiply and 0 in values else None

        return self._replay(float, lambda *leaf: None, apply)


def on_constants(function: Callable[..., Any], *values: float) -> float:
    with np.errstate(all="ignore"):
        return float(function(*values))
