"""Matching labels with names, whatever their letter case and the spaces around them."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

_PADDING = re.compile(r"^[\s\ufeff\u200b]+|[\s\ufeff\u200b]+$")  # a byte order mark and a zero-width space count too


def stripped(label: Any) -> str:
    """A label as text, without the spaces around it."""
    text = label.decode(errors="replace") if isinstance(label, bytes) else str(label)
    return unicodedata.normalize("NFC", _PADDING.sub("", text))


def folded(label: Any) -> str:
    """The form in which the spellings of a label are equal."""
    return stripped(label).casefold()


def respelled(labels: Iterable[Any], names: Iterable[Any], argument: str | None = None) -> tuple[Any, ...]:
    """The labels, with each that is another spelling of a name replaced by that name.

    A label is ambiguous if it could be two names, or if another label is the same name. It is then refused as one of
    this `argument`, or, without an argument, left as it is.
    """
    labels, known = tuple(labels), dict.fromkeys(names)
    if all(label in known for label in labels):
        return labels
    spellings: dict[tuple[Any, str], list[Any]] = {}
    for name in known.keys() - {None}:
        for form in stripped, folded:
            spellings.setdefault((form, form(name)), []).append(name)
    meant: dict[Any, list[Any]] = {}  # the labels that stand for each name
    for label in dict.fromkeys(labels):
        found = spellings.get((stripped, stripped(label))) or spellings.get((folded, folded(label)), [])
        if label in known or len(found) == 1:
            meant.setdefault(label if label in known else found[0], []).append(label)
        elif found and argument:
            either = " or ".join(sorted(map(repr, found)))
            raise ValueError(f"{argument} has the label {label!r}, which could be {either}; spell it exactly")
    for name, (first, *others) in meant.items():
        if others and argument:
            raise ValueError(
                f"{argument} has the labels {first!r} and {others[0]!r}, and either could be {name!r}; "
                "rename or drop one of them"
            )
    renamed = {first: name for name, (first, *others) in meant.items() if not others}
    return tuple(renamed.get(label, label) for label in labels)


def mentioned_name(label: Any, names: Iterable[Any] | None) -> Any:
    """The longest name that stands as a word in a label, as east does in East_sd. Of equals, one in the same case."""

    def fit(name: Any) -> tuple[int, bool]:
        word = rf"(?<![^\W_]){re.escape(stripped(name))}(?![^\W_])"
        if not re.search(word, stripped(label), re.IGNORECASE):
            return 0, False
        return len(stripped(name)), bool(re.search(word, stripped(label)))

    fits = {name: fit(name) for name in names or ()}
    best = max(fits.values(), default=(0, False))
    found = [name for name in fits if fits[name] == best]
    return found[0] if best[0] and len(found) == 1 else None
