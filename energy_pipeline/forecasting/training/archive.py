"""Fitted models as files of plain numbers and text.

A file is a NumPy .npz: its arrays, and a JSON outline of the dataclasses that hold them, each under its
`stable_id`. Unlike a pickle it runs no code when opened, and it does not depend on any library's internals.
Only a third-party model needs a pickle, which is kept in a file of its own: see models/pickling.py.
"""

import json
import zipfile
import zlib
from collections.abc import Collection, Mapping
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from energy_pipeline.errors import InputError, newer_release
from energy_pipeline.files import replacing
from energy_pipeline.forecasting.models.pickling import load_beside, store_beside
from energy_pipeline.forecasting.training.npz import NpzFile
from energy_pipeline.stable_ids import CLASSES, IDS, fields_of

FORMAT = 2
# By the format that renamed them: the names of features, which a model stores as text.
RENAMED_FEATURES = {2: {"unrest": "volatility", "unrest:now": "volatility:now"}}
DAMAGE = (
    *(OSError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error),
    *(ValueError, KeyError, TypeError),  # from an outline with unknown classes or missing fields
)


def save(path: Path, content: Any) -> None:
    arrays: dict[str, Any] = {}
    stamped = {"format": FORMAT, "content": _outline(content, arrays)}
    outline = json.dumps(stamped, default=partial(store_beside, path))
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, outline=np.frombuffer(outline.encode(), np.uint8), **arrays)


def load(path: Path, without: Collection[str] = ()) -> Any:
    """The classes in the file must have been imported. `fitting.load_fit` sees to that.

    Fields whose ids are in `without` are not unpacked, and are None.
    """
    try:
        return _read(path, without)
    except DAMAGE as error:
        remedy = "Run or backfill that month again to refit it."
        raise InputError(f"{path}: the model file is missing or damaged ({error}). {remedy}") from None


def is_intact(path: Path) -> bool:
    """Whether the file is there and its checksums hold."""
    try:
        with zipfile.ZipFile(path) as file:
            return file.testzip() is None
    except DAMAGE:
        return False


def can_load(path: Path) -> bool:
    """Whether `load` would succeed. A file of a newer release raises, so that it is not overwritten."""
    try:
        status = path.stat()
        return _loads(
            path, (status.st_ino, status.st_size, status.st_mtime_ns, path.parent.stat().st_mtime_ns)
        )
    except DAMAGE:
        return False


@lru_cache(maxsize=20_000)
def _loads(path: Path, _version: object) -> bool:
    """Cached, as each step of a run asks about the same files. The folder's time covers pickles."""
    _read(path)
    return True


def _read(path: Path, without: Collection[str] = ()) -> Any:
    arrays = NpzFile(path)
    outline = json.loads(arrays["outline"].tobytes(), object_hook=partial(load_beside, path))
    if outline["format"] > FORMAT:
        raise newer_release(path, outline["format"], FORMAT)
    for version in range(outline["format"] + 1, FORMAT + 1):
        _rename_features(outline["content"], RENAMED_FEATURES.get(version, {}))
    return _restore(outline["content"], arrays, without)


def _rename_features(outline: Any, names: Mapping[str, str]) -> None:
    """In place. Only the fields with the ids `columns` and `inputs` hold names of features."""
    if isinstance(outline, list):
        for item in outline:
            _rename_features(item, names)
    elif isinstance(outline, dict):
        fields = outline.get("fields", {})
        if "columns" in fields:
            fields["columns"] = [names.get(name, name) for name in fields["columns"]]
        if "inputs" in fields:
            fields["inputs"] = {"dict": {names.get(k, k): v for k, v in fields["inputs"]["dict"].items()}}
        _rename_features(list(fields.values()), names)


def _outline(item: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(item, np.ndarray):
        arrays[key := f"a{len(arrays)}"] = item
        return {"array": key}
    kind: type = type(item)
    if kind in IDS:
        parts = {id_: _outline(getattr(item, name), arrays) for id_, name in fields_of(kind).items()}
        return {"class": IDS[kind], "fields": parts}
    if isinstance(item, dict):
        return {"dict": {key: _outline(value, arrays) for key, value in item.items()}}
    if isinstance(item, tuple):
        return [_outline(value, arrays) for value in item]
    return item.item() if isinstance(item, np.generic) else item


def _restore(outline: Any, arrays: NpzFile, without: Collection[str]) -> Any:
    if isinstance(outline, list):
        return tuple([item if type(item) is str else _restore(item, arrays, without) for item in outline])
    if not isinstance(outline, dict):
        return outline
    if "array" in outline:
        return arrays[outline["array"]]
    if "dict" in outline:
        return {key: _restore(value, arrays, without) for key, value in outline["dict"].items()}
    kind = CLASSES[outline["class"]]
    names = fields_of(kind)
    parts = {
        names[id_]: None if id_ in without else _restore(value, arrays, without)
        for id_, value in outline["fields"].items()
    }
    return kind(**parts)
