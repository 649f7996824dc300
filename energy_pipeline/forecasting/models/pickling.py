"""Storing third-party models, which cannot be reduced to plain arrays.

Loading a pickle runs code. So a pickle is never inside a model file, but in a file beside it, which a backup
does not carry and a restore does not accept. A model file without its pickle is refitted.
"""

import hashlib
import io
import pickle
import threading
import uuid
from dataclasses import dataclass
from pathlib import Path
from types import FunctionType
from typing import Any
from weakref import WeakKeyDictionary

import cloudpickle

from energy_pipeline.files import replacing

REFERENCE = "pickle:sha256"  # the only key of the JSON object that stands for a pickle in a model file

_definition_ids: WeakKeyDictionary[Any, str] = WeakKeyDictionary()
_lock = threading.RLock()


@dataclass(frozen=True)
class Pickled:
    """Marks a part of a model that is stored as a pickle."""

    content: Any


def store_beside(model_file: Path, part: object) -> dict[str, str]:
    """Writes a `Pickled` part, and returns the reference to it. For `json.dumps(default=...)`."""
    if not isinstance(part, Pickled):
        raise TypeError(f"{type(part).__name__} cannot go into a model file. Give it a stable_id.")
    data = dumps(part.content)
    checksum = hashlib.sha256(data).hexdigest()
    with replacing(_pickle_file(model_file, checksum)) as scratch:
        scratch.write_bytes(data)
    return {REFERENCE: checksum}


def load_beside(model_file: Path, entry: dict[str, Any]) -> Any:
    """The part that a reference stands for, or else the entry itself. For `json.loads(object_hook=...)`."""
    if entry.keys() != {REFERENCE}:
        return entry
    data = _pickle_file(model_file, entry[REFERENCE]).read_bytes()
    if hashlib.sha256(data).hexdigest() != entry[REFERENCE]:
        raise ValueError("its pickle has the wrong checksum")
    try:
        return Pickled(pickle.loads(data))
    except Exception as error:  # a changed or missing library may raise anything
        raise ValueError(f"its pickle cannot be loaded: {error}") from error


def pickles_beside(model_file: Path) -> list[Path]:
    return list(model_file.parent.glob(_pickle_file(model_file, "*").name))


def _pickle_file(model_file: Path, checksum: str) -> Path:
    return model_file.with_name(f"{model_file.stem}.{checksum}.pickle")


def dumps(content: Any) -> bytes:
    """A pickle that another process can load, even if its classes were defined in a notebook."""
    buffer = io.BytesIO()
    _DefinitionPickler(buffer).dump(content)
    return buffer.getvalue()


class _DefinitionPickler(cloudpickle.Pickler):
    """Lets a process that already has a class or function of `__main__` go on using it.

    Plain cloudpickle would overwrite the methods of the user's class with copies, whose globals are frozen.
    """

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, type | FunctionType) and (obj.__module__ == "__main__" or "<" in obj.__qualname__):
            with _lock:
                known_as = _definition_ids.setdefault(obj, uuid.uuid4().hex)
            return _definition, (known_as, cloudpickle.dumps(obj))
        return super().reducer_override(obj)


def _definition(known_as: str, by_value: bytes) -> Any:
    with _lock:
        for definition, its_id in _definition_ids.items():
            if its_id == known_as:
                return definition
        definition = pickle.loads(by_value)
        _definition_ids[definition] = known_as
        return definition
