"""What a function did to its symbols, as plain data: quick to make, to compare and to pickle.

A symbol's node is a float, a leaf (the name of an input, an index), or (a CasADi function, *nodes). CasADi sees
none of it until a model turns out to be new.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import casadi as ca


class Program(NamedTuple):
    """Each step is a leaf, (a CasADi function, *earlier steps), or a float in hexadecimal, which compares exactly."""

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

    def column(self, variables: Any) -> Any:
        """In CasADi, over the inputs that `variables` has as attributes."""
        values = self._replay(ca.SX, lambda name, i: getattr(variables, name)[i], lambda f, *operands: f(*operands))
        return ca.vertcat(ca.SX(0, 1), *values)
