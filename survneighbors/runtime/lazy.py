"""A cached property without a lock."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

Value = TypeVar("Value")


class _Lazy:
    """Before Python 3.12 `functools.cached_property` makes all instances share one lock,
    which would let only one block of queries be worked on at a time."""

    def __init__(self, compute: Callable[[Any], Any]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        value = instance.__dict__[self._compute.__name__] = self._compute(instance)
        return value


def lazy(compute: Callable[[Any], Value]) -> Value:
    """It is typed as its value, so that it can stand for an attribute of a base class."""
    return cast(Value, _Lazy(compute))
