"""The energy-community report of EDA, Austria's exchange for energy data, in its older and newer layout."""

import re
from collections import defaultdict
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from energy_pipeline import limits
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.parsing import vocabulary
from energy_pipeline.ingest.parsing.delimited import Cells, Row
from energy_pipeline.ingest.parsing.numbers import read_numbers
from energy_pipeline.ingest.parsing.table import LeftOut, Table, fold
from energy_pipeline.ingest.parsing.timestamps import looks_like_date, parse_timestamps
from energy_pipeline.ingest.parsing.unit_names import find_unit
from energy_pipeline.site.sources import Time

METER, DIRECTION, CODE = "meteringpointid", "energydirection", "metercode"
ZONE = "Europe/Vienna"
# From this local day on, a plant's supply follows from its participating energy and its remaining surplus.
PARTICIPATION_SINCE = datetime(2024, 4, 8, tzinfo=UTC).timestamp()
# By whole label, since several begin alike.
QUANTITIES = {
    "gesamtverbrauch lt messung bei teilnahme gem erzeugung": "metered",
    "verbrauch lt messung entsprechend dem teilnahmefaktor je zp und ec id": "participating",
    "anteil gemeinschaftliche erzeugung": "offered",
    "eigendeckung gemeinschaftliche erzeugung": "allocated",
    "eigendeckung aus erneuerbarer energie": "allocated renewable",
    "gesamte gemeinschaftliche erzeugung": "metered",
    "erzeugung lt messung entsprechend dem teilnahmefaktor und ec id": "participating",
    "gesamt uberschusserzeugung gemeinschaftsuberschuss": "surplus",
    "restuberschuss bei eg und je zp": "remaining surplus",
}
NOT_COUNTED = {
    "participating": "the part of the metered energy that takes part in the community",
    "offered": "what the community had on offer for the meter",
    "allocated": "the part of the metered energy that was shared in the community",
    "allocated renewable": "the renewable part of what came from the community",
    "surplus": "the part of the metered energy that the community did not take",
    "remaining surplus": "the part of the metered energy that the community did not take",
}


def is_eda(head: list[Row]) -> bool:
    return {METER, DIRECTION, CODE} <= {_label(cells) for _, cells in head[:40]}


def read_eda(name: str, rows: list[Row], separator: str | None) -> Table:
    """A row for each meter, quantity and time, with its direction, value, unit and quality."""
    width = max(len(cells) for _, cells in rows[:40])
    limits.check_limit(limits.COLUMNS, width, "columns", name)
    header = {_label(cells): cells + [""] * (width + 1 - len(cells)) for _, cells in reversed(rows[:40])}
    body = Cells.of((row for row in rows if row[1] and re.match(r"\d", row[1][0])), width + 1)
    limits.check_limit(limits.CELLS, len(body.lines) * width, "cells", name)
    if not any(looks_like_date(text) or text[:5].isdigit() for text in body.columns[0][:9].to_pylist()):
        raise InputError(f"{name}: this EDA report has no rows of readings. Fetch it for another period.")
    parts, left_out = [], []
    plants: defaultdict[str, dict[str, pa.Table]] = defaultdict(dict)
    for i, (meter, direction, code) in enumerate(
        zip(*(header[key][:width] for key in (METER, DIRECTION, CODE)), strict=True)
    ):
        if not (i and meter) or meter.upper() == "MM":
            continue
        quantity = QUANTITIES.get(vocabulary.words(re.sub(r"\[.*\]", "", code).lower()))
        if meter.upper() == "TOTAL":
            left_out.append(LeftOut(f"TOTAL {code}", "a sum of all meters"))
        elif quantity is None or direction.lower() not in ("consumption", "generation"):
            left_out.append(LeftOut(f"{meter} {direction} {code}", "an unknown label", is_doubt=True))
        else:
            quality = body.columns[i + 1 if header[METER][i + 1].upper() == "MM" else width]
            labels = {"meter": meter, "direction": direction.lower(), "quantity": quantity}
            parts.append(_part(labels, body.columns[0], body.columns[i], find_unit(code) or "kWh", quality))
            if labels["direction"] == "generation":
                plants[meter][quantity] = parts[-1]
    parts += filter(None, (_supplied(name, own, separator) for own in plants.values()))
    if not parts:
        unknown = "".join(f' "{each.what}"' for each in left_out[:1])
        raise InputError(f"{name}: no column of this EDA report has a known label{unknown}.")
    whole = pa.concat_tables(parts).combine_chunks()
    has_metered = "metered" in pc.unique(whole["quantity"]).to_pylist()
    return Table(
        name,
        dict(zip(whole.column_names, whole.columns, strict=True)),
        np.tile(body.lines, len(parts)),
        separator=separator,
        time=Time(column=("time",), marks="start", zone=ZONE),
        registers=("meter", "direction", "quantity"),
        not_counted={
            text: why for text, why in NOT_COUNTED.items() if has_metered or text != "participating"
        },
        left_out=left_out,
    )


def _part(
    labels: dict[str, str],
    times: pa.ChunkedArray,
    values: pa.ChunkedArray,
    unit: str,
    quality: pa.ChunkedArray,
) -> pa.Table:
    repeated = {title: pa.repeat(text, len(times)) for title, text in labels.items()}
    values = pc.if_else(pc.equal(quality, "L0"), "", values)  # L0 stands for no value
    units = pa.repeat(unit, len(times))
    return pa.table(repeated | {"time": times, "value": values, "unit": units, "quality": quality})


def _supplied(name: str, parts: dict[str, pa.Table], separator: str | None) -> pa.Table | None:
    """What a plant gave the community, as its quantity "allocated": its energy less its surplus."""
    newer = parts.get("participating", parts.get("metered")), parts.get("remaining surplus")
    older = parts.get("metered"), parts.get("surplus")
    pairs = [(whole, rest) for whole, rest in (newer, older) if whole and rest]
    if not pairs:
        return None
    like, found = pairs[0][0], []
    for whole, rest in pairs:
        tables = (
            Table(name, {"value": p["value"]}, np.arange(len(p)), separator=separator) for p in (whole, rest)
        )
        given, left = (read_numbers(table, "value") for table in tables)
        found.append(
            (given.values - left.values, np.maximum(*(p["quality"].to_numpy() for p in (whole, rest))))
        )
    clock = parse_timestamps(like["time"], name, "%d/%m/%Y").clock
    kwh, quality = (
        np.where(clock >= PARTICIPATION_SINCE, new, old) for new, old in zip(found[0], found[-1], strict=True)
    )
    mark = "," if "," in (given.mark, left.mark) else "."
    texts = ["" if np.isnan(value) else f"{max(value, 0):.6f}".replace(".", mark) for value in kwh]
    own = {
        "quantity": pa.repeat("allocated", len(like)),
        "value": pa.array(texts),
        "quality": pa.array(quality, pa.string()),
    }
    return pa.table({column: own.get(column, like[column]) for column in like.column_names})


def _label(cells: list[str]) -> str:
    return re.sub(r"\s", "", fold(cells[0][:40])) if cells else ""
