"""Ids for the classes that go into model files and cache keys, so that Python names are free to change.

An id is part of the stored format: once released, it stays. tests/upgrades holds the released ones.
"""

import dataclasses
from collections.abc import Callable
from functools import cache
from typing import TypeVar

T = TypeVar("T", bound=type)

CLASSES: dict[str, type] = {}
IDS: dict[type, str] = {}
_RENAMED_FIELDS: dict[type, dict[str, str]] = {}


def stable_id(class_id: str, /, **field_ids: str) -> Callable[[T], T]:
    """Registers a dataclass, named tuple or pydantic model under `class_id`.

    A field's id is its name. After renaming one, give its id here, as in
    `@stable_id("Ensemble", new_name="old_name")`. A field added to a class in model files needs a default.
    """

    def register(cls: T) -> T:
        if CLASSES.setdefault(class_id, cls) is not cls:
            raise TypeError(f"{cls.__name__} and {CLASSES[class_id].__name__} both have the id {class_id}")
        IDS[cls], _RENAMED_FIELDS[cls] = class_id, field_ids
        return cls

    return register


@cache  # hashing asks for each instance
def fields_of(cls: type) -> dict[str, str]:
    """A registered class's attribute names, by field id and in order of declaration."""
    if dataclasses.is_dataclass(cls):
        names = [field.name for field in dataclasses.fields(cls)]
    else:
        names = list(getattr(cls, "model_fields", None) or getattr(cls, "_fields", ()))
    renamed = {name: id_ for base in cls.__mro__ for name, id_ in _RENAMED_FIELDS.get(base, {}).items()}
    return {renamed.get(name, name): name for name in names}
