"""Equality by value for families and links, whatever a user's subclass does to its own."""

import pickle
from typing import Any


def value_key(instance: Any) -> tuple[Any, ...]:
    """Return an instance's class and attributes in a form that can be hashed."""
    return type(instance), *((name, _hashable(value)) for name, value in vars(instance).items())


def _hashable(value: Any) -> Any:
    try:
        hash(value)
    except TypeError:
        try:
            return pickle.dumps(value)
        except (pickle.PicklingError, TypeError, AttributeError):
            return id(value)
    return value


class ValueObject:
    """Equal, hashed and printed by class and attributes."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ValueObject) and value_key(self) == value_key(other)

    def __hash__(self) -> int:
        return hash(value_key(self))

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"{type(self).__name__}({arguments})"


def is_built_in(instance: Any) -> bool:
    """Tell whether a family or link is of one of our own classes, whose formulas never change."""
    return type(instance).__module__.startswith("sktime_gas.")
