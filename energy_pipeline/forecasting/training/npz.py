"""Reads an .npz file's arrays, several times faster than np.load, which compiles each array's header."""

import io
import re
import threading
import zipfile
from pathlib import Path

import numpy as np

PLAIN_HEADER = re.compile(
    rb"\x93NUMPY\x01\x00..\{'descr': '([<>|][biuf]\d+)', 'fortran_order': (True|False), "
    rb"'shape': \(([\d, ]*)\), \} *\n",
    re.DOTALL,
)
# NumPy parses a header with `ast`, which on Python 3.11 can fail when two threads do so at once.
_PARSING = threading.Lock()


class NpzFile:
    """Each array is unpacked, and its checksum tested, when it is asked for."""

    def __init__(self, path: Path) -> None:
        self._zip = zipfile.ZipFile(io.BytesIO(path.read_bytes()))

    def __getitem__(self, name: str) -> np.ndarray:
        data = self._zip.read(f"{name}.npy")
        if not (header := PLAIN_HEADER.match(data)):
            with _PARSING:
                return np.load(io.BytesIO(data))
        shape = [int(size) for size in header[3].replace(b",", b" ").split()]
        flat = np.frombuffer(data, header[1].decode(), offset=header.end()).copy()
        return flat.reshape(shape, order="F" if header[2] == b"True" else "C")
