"""Converts text to UTF-8."""

import codecs

from energy_pipeline.errors import InputError

BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def to_utf8(data: bytes, name: str, encoding: str | None = None) -> bytes:
    """Converts text to UTF-8 without a byte-order mark. Non-Unicode text defaults to Windows-1252."""
    marked = next((codec for mark, codec in BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    if codec := marked or encoding or _unmarked_codec(data):
        data = data.decode(codec, errors="replace").encode(errors="replace")
    data = data.removeprefix(codecs.BOM_UTF8)
    if data[:4096].count(0) > len(data[:4096]) / 400 + 1:
        raise InputError(f"{name}: not text, a workbook or Parquet. Export it as CSV.")
    return data


def _unmarked_codec(data: bytes) -> str | None:
    """Detects the encoding of text without a byte-order mark. None means valid UTF-8."""
    head = data[:2000]
    for codec, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return codec
    if data.isascii():
        return None
    try:
        data.decode()
    except UnicodeDecodeError:
        text = data.decode(errors="ignore")
        return "cp1252" if text.isascii() else "utf-8"  # UTF-8 with a damaged byte is still UTF-8
    return None
