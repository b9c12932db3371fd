"""Declares in one place how an object is written as plain data, and how it is read back."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple


class Codec(NamedTuple):
    """A function from an object to its saved form, and its inverse."""

    save: Callable[[Any], Any]
    load: Callable[[Any], Any]


AS_IS = Codec(lambda value: value, lambda saved: saved)


def each(item: "Codec | Record", kind: Callable[[Iterable[Any]], Any] = tuple) -> Codec:
    """Return the codec of a sequence of this kind, which is saved as a list."""
    return Codec(lambda items: [*map(item.save, items)], lambda saved: kind(map(item.load, saved)))


def by_key(item: "Codec | Record") -> Codec:
    """Return the codec of a dict's values."""
    return Codec(
        lambda items: {key: item.save(value) for key, value in items.items()},
        lambda saved: {key: item.load(value) for key, value in saved.items()},
    )


class Record:
    """An object that is saved as a dict. None stays None, and an absent key takes its default.

    Parameters
    ----------
    build : callable
        Takes the attributes by name, and returns the object.
    keys : str
        The keys, with spaces between them. ``key:attribute`` stands for an attribute of another
        name. A key that ends in "?" is saved only by the objects that have it.
    **codecs
        By key, for the values that are not plain data.
    """

    def __init__(self, build: Callable[..., Any], keys: str, **codecs: "Codec | Record") -> None:
        self.build, self.codecs = build, codecs
        self.optional = {key[:-1] for key in keys.split() if key.endswith("?")}
        names = (key.rstrip("?").split(":") for key in keys.split())
        self.attributes = {own[0]: own[-1] for own in names}

    def save(self, instance: Any) -> dict[str, Any]:
        record = {}
        for key, name in self.attributes.items():
            if key not in self.optional or hasattr(instance, name):
                value = getattr(instance, name)
                record[key] = None if value is None else self.codecs.get(key, AS_IS).save(value)
        return record

    def load(self, record: dict[str, Any], **arguments: Any) -> Any:
        for key in self.attributes.keys() & record.keys():
            value, codec = record[key], self.codecs.get(key, AS_IS)
            arguments[self.attributes[key]] = None if value is None else codec.load(value)
        return self.build(**arguments)

    def as_tuple(self) -> Codec:
        """Return the codec that saves the values alone, in the order of their keys."""
        return Codec(
            lambda instance: (*self.save(instance).values(),),
            lambda saved: self.load(dict(zip(self.attributes, saved, strict=False))),
        )
