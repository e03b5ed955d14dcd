"""Describing a parameter once, though several signatures have it."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

Documented = TypeVar("Documented", bound=Callable[..., Any])
_SECTION = re.compile(r"^Parameters\n-+\n((?:.+\n)*)\n?|^(?=(?:Returns|Examples)\n-)", re.MULTILINE)  # or its place
_ENTRY = re.compile(r"^(\w+) :.*\n(?: .*\n)*", re.MULTILINE)


def shares_parameters(*sources: Any) -> Callable[[Documented], Documented]:
    """A decorator that completes the Parameters section of a docstring, in the order of the signature.

    A parameter that is not described there takes its description from the first of the sources that has one.
    """

    def complete(thing: Documented) -> Documented:
        if thing.__doc__:  # python -OO strips it
            own, *others = (inspect.cleandoc(each.__doc__ or "") + "\n" for each in (thing, *sources))
            sections = [found[1] or "" for text in (*reversed(others), own) if (found := _SECTION.search(text))]
            entries = {entry[1]: entry[0] for section in sections for entry in _ENTRY.finditer(section)}
            listed = "".join(entries.get(name, "") for name in inspect.signature(thing).parameters)
            thing.__doc__ = _SECTION.sub(lambda _: f"Parameters\n----------\n{listed}\n", own, count=1)
        return thing

    return complete
