"""Fitted models as files of plain numbers and text.

A file is a NumPy .npz: its arrays, and a JSON outline of the dataclasses that hold them. Unlike a
pickle it runs no code when opened, and it does not depend on any library's internals.
"""

import json
import zipfile
import zlib
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from energy_pipeline.errors import InputError
from energy_pipeline.files import replacing

# The names of stored classes and of their fields are part of the format. A new field needs a default.
FORMAT = 1
DAMAGE = (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error)
CLASSES: dict[str, type] = {}
T = TypeVar("T", bound=type)


def stored(cls: T) -> T:
    """Lets a dataclass of arrays, numbers, text, tuples, dicts and other such classes be saved."""
    if CLASSES.setdefault(cls.__name__, cls) is not cls:
        raise TypeError(f"two stored classes are named {cls.__name__}")
    return cls


def save(path: Path, content: Any) -> None:
    arrays: dict[str, Any] = {}
    outline = json.dumps({"format": FORMAT, "content": _outline(content, arrays)})
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, outline=np.frombuffer(outline.encode(), np.uint8), **arrays)


def load(path: Path) -> Any:
    try:
        with np.load(path) as arrays:
            outline = json.loads(arrays["outline"].tobytes())
            if outline["format"] > FORMAT:
                raise InputError(f"{path}: written by a newer release. Upgrade energy-pipeline.")
            return _restore(outline["content"], arrays)
    except DAMAGE as error:
        remedy = "Run or backfill that month again to refit it."
        raise InputError(f"{path}: the model file is missing or damaged ({error}). {remedy}") from None


def is_sound(path: Path) -> bool:
    """Whether the file is there and its checksums hold."""
    try:
        with zipfile.ZipFile(path) as file:
            return file.testzip() is None
    except DAMAGE:
        return False


def _outline(item: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(item, np.ndarray):
        arrays[key := f"a{len(arrays)}"] = item
        return {"array": key}
    if type(item) in CLASSES.values():
        parts = {field.name: _outline(getattr(item, field.name), arrays) for field in fields(item)}
        return {"class": type(item).__name__, "fields": parts}
    if isinstance(item, dict):
        return {"dict": {key: _outline(value, arrays) for key, value in item.items()}}
    if isinstance(item, tuple):
        return [_outline(value, arrays) for value in item]
    return item.item() if isinstance(item, np.generic) else item


def _restore(outline: Any, arrays: Any) -> Any:
    match outline:
        case {"array": key}:
            return arrays[key]
        case {"class": name, "fields": parts}:
            return CLASSES[name](**{key: _restore(value, arrays) for key, value in parts.items()})
        case {"dict": entries}:
            return {key: _restore(value, arrays) for key, value in entries.items()}
        case list():
            return tuple(_restore(value, arrays) for value in outline)
    return outline
