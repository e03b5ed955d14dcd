"""Attributes that users assign out of habit from other libraries, and that nothing here reads."""

from typing import Any

from .errors import warn


class Unread:
    """An attribute that behaves as any of the user's own, except that assigning it draws a warning.

    It is a descriptor because a `__setattr__` would slow every other assignment.
    """

    def __init__(self, remedy: str) -> None:
        self._remedy = remedy

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def _absent(self, owner: type) -> AttributeError:
        return AttributeError(f"{owner.__name__} has no attribute {self._name!r}; {self._remedy}")

    def __get__(self, instance: Any, owner: type) -> Any:
        if instance is None or self._name not in vars(instance):
            raise self._absent(owner)
        return vars(instance)[self._name]

    def __set__(self, instance: Any, value: Any) -> None:
        warn(f"Assigning {self._name} has no effect, as {type(instance).__name__} never reads it; {self._remedy}.")
        vars(instance)[self._name] = value

    def __delete__(self, instance: Any) -> None:
        if self._name not in vars(instance):
            raise self._absent(type(instance))
        del vars(instance)[self._name]
