"""Cache keys: hashes that depend on values alone, and not on what classes and fields are called."""

import hashlib
from datetime import date, timedelta

import numpy as np
import pandas as pd
from pydantic import SecretStr

from energy_pipeline.stable_ids import IDS, fields_of

LITERALS = {type(None), bool, int, float, str, bytes, date, timedelta}


def digest(*inputs: object) -> str:
    """A hash of arrays, frames, plain values, and instances of classes that have a `stable_id`.

    Stored keys name model files and mark finished work. A change to what this returns redoes all of it.
    """
    hashed = hashlib.sha256()
    for item in inputs:
        if isinstance(item, pd.DataFrame):
            hashed.update(_as_text(list(item.columns)).encode())
            item = pd.util.hash_pandas_object(item, index=False).to_numpy()
        data = item.tobytes() if isinstance(item, np.ndarray) else _as_text(item).encode()
        hashed.update(len(data).to_bytes(8, "big") + data)
    return hashed.hexdigest()[:32]


def _as_text(item: object) -> str:
    """Python's own notation, with ids in place of the names of classes and fields."""
    kind: type = type(item)
    if kind in LITERALS:
        return repr(item)
    if kind in IDS:
        fields = (f"{id_}={_as_text(getattr(item, name))}" for id_, name in fields_of(kind).items())
        return f"{IDS[kind]}({', '.join(fields)})"
    match item:
        case list():
            return f"[{', '.join(map(_as_text, item))}]"
        case tuple() if kind is tuple:
            return f"({', '.join(map(_as_text, item))}{',' * (len(item) == 1)})"
        case dict():
            return f"{{{', '.join(f'{_as_text(key)}: {_as_text(value)}' for key, value in item.items())}}}"
        case SecretStr():
            return "secret"  # no result depends on it, and no table may hold a trace of it
        case np.number():
            return f"np.{item.dtype.name}({_as_text(item.item())})"
        case pd.Timestamp():
            return f"Timestamp('{item:%Y-%m-%d %H:%M:%S%z}', tz='{item.tz}')"
    raise TypeError(f"{kind.__name__} cannot go into a cache key. Give it a stable_id.")
