"""The registers and meters of a long table, in which a column says what each row measures."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from energy_pipeline import limits
from energy_pipeline.ingest.inference.blocks import BLOCK, block_numbers, hides_blocks
from energy_pipeline.ingest.parsing import vocabulary
from energy_pipeline.ingest.parsing.numbers import is_blank, looks_like_number
from energy_pipeline.ingest.parsing.table import RowIndex, Table, distinct, fold
from energy_pipeline.ingest.parsing.unit_names import find_unit

MAX_REGISTERS = 20  # texts of a column that names flows or commodities
OWNER = vocabulary.Keywords(
    "name naam nom nombre site plant turbine unit_no building house home flat",
    "member mitglied customer kunde klant client household haushalt anlage",
)


@dataclass(frozen=True)
class ChannelRows:
    """The rows of one channel. Several texts for a column are tariffs, which add up."""

    label: str
    where: dict[str, tuple[str, ...]]
    rows: RowIndex
    first_register: RowIndex  # the rows of one of those tariffs
    meter: dict[str, str]  # the part of `where` that names the meter


def find_registers(table: Table, among: list[str], clock: np.ndarray) -> list[str]:
    """The columns of `among` that distinguish rows with the same time, or that name directions of flow."""
    if table.registers:
        return list(table.registers)
    timed = ~np.isnan(clock)
    key = times = pd.factorize(clock[timed])[0]
    found: list[str] = []
    options = {name: distinct(table[name].filter(timed)) for name in among if _may_label(table, name)}

    def rank(name: str) -> tuple[bool, bool, int]:
        return (
            not _names_flows(name, options[name][0]),
            not vocabulary.IDENTIFIER(name),
            len(options[name][0]),
        )

    for name in sorted(options, key=rank):
        texts, which = options[name]
        repeats = len(key) - key.max() - 1
        finer = pd.factorize(key * len(texts) + which)[0]
        separates = finer.max() - key.max() >= max(len(key) / 20, min(repeats, len(key) / 4) / 2, 1)
        # A measured number also differs between repeated rows, but takes many more values.
        whole_ids = vocabulary.IDENTIFIER(name) and not _has_decimals(texts[:20])
        numeric = all(map(looks_like_number, texts[:20])) and not whole_ids
        few = len(texts) <= (1.5 * len(key) / (key.max() + 1) if numeric else len(key) / 2)
        # Meters that each have a register of their own today may be joined by others.
        is_first_id = whole_ids and not any(map(vocabulary.IDENTIFIER, found)) and bool(found)
        are_together = is_first_id and pd.factorize(times * len(texts) + which)[0].max() > 1.3 * times.max()
        if ((separates or are_together) and few) or _names_flows(name, texts):
            found.append(name)
            key = finer
    return [name for name in among if name in found]


def _may_label(table: Table, name: str) -> bool:
    texts = table.sample(name, 40)
    if not texts or all(map(is_blank, texts)):
        return False
    if find_unit(name) and any(map(looks_like_number, texts)):
        return False
    is_status = vocabulary.STATUS(name) and not all(map(vocabulary.direction, texts))
    return not is_status and (not _has_decimals(texts) or vocabulary.names_ids(name))


def _has_decimals(texts: list[str]) -> bool:
    return any(re.fullmatch(r"-?\d*[.,]\d+", text) for text in texts)


def _names_flows(name: str, texts: list[str]) -> bool:
    if len(texts) > 1 and vocabulary.REGISTER(name) and not looks_like_number(texts[0]):
        return True
    if len(texts) > MAX_REGISTERS or any(map(is_blank, filter(None, texts))):
        return False
    has_commodities = any(map(vocabulary.commodity, texts)) and any(map(vocabulary.ELECTRICITY, texts))
    return has_commodities or all(map(vocabulary.direction, texts))


def selections(table: Table, registers: list[str], timed: np.ndarray) -> list[ChannelRows]:
    """A selection for each combination of the registers' texts, with day and night tariffs together."""
    if not registers:
        return [ChannelRows("", {}, slice(None), slice(None), {})]
    columns = [distinct(table[name]) for name in registers]
    codes = pd.DataFrame({i: which for i, (_, which) in enumerate(columns)})[timed]
    groups = codes.groupby(list(codes), sort=False)
    limits.check_limit(limits.SERIES, groups.ngroups, "series", table.name)
    of_meters = [
        name for name, (texts, _) in zip(registers, columns, strict=True) if _names_meters(name, texts)
    ]
    channels = defaultdict(list)
    for key, group in groups:
        texts = tuple(column[0][code] for column, code in zip(columns, key, strict=True))
        shared = (
            t if name in of_meters else fold(without_tariff(t))
            for name, t in zip(registers, texts, strict=True)
        )
        channels[tuple(shared)].append((texts, group.index.to_numpy()))
    found = []
    for key, members in channels.items():
        labels = members[0][0] if len(members) == 1 else [part.removesuffix("*") for part in key]
        where = {
            name: tuple(dict.fromkeys(texts[i] for texts, _ in members)) for i, name in enumerate(registers)
        }
        rows = np.sort(np.concatenate([rows for _, rows in members]))
        meter = {name: where[name][0] for name in of_meters}
        found.append(ChannelRows(" ".join(filter(None, labels)), where, rows, members[0][1], meter))
    return found


def _names_meters(name: str, texts: list[str]) -> bool:
    """Whether a column's texts are meters, of which there may be more tomorrow, and not kinds of flow."""
    if vocabulary.REGISTER(name) or not all(texts) or any(re.search(r"\d\.\d+\.\d", text) for text in texts):
        return False
    flows = sum(bool(vocabulary.direction(text) or vocabulary.TARIFF(text)) for text in texts)
    return vocabulary.IDENTIFIER(name) or (
        flows <= len(texts) / 3 and (OWNER(name) or len(texts) > MAX_REGISTERS)
    )


def in_blocks(
    table: Table, selection: ChannelRows, clock: np.ndarray, values: np.ndarray, is_measured: np.ndarray
) -> list[tuple[str, ChannelRows, np.ndarray]]:
    """The name, the selection and the positions within `values` of each block, if the rows hide several."""
    rows = np.arange(len(table))[selection.first_register]
    timed = np.flatnonzero(~np.isnan(clock))
    measured = timed[is_measured[rows[timed]]]
    is_sum = any(len(texts) > 1 for texts in selection.where.values())
    if is_sum or table.find(BLOCK) or not hides_blocks(clock[measured], values[measured]):
        return []
    numbers, found = block_numbers(clock[timed]), []
    limits.check_limit(limits.SERIES, numbers.max(), "series", table.name)
    for number in np.unique(numbers):
        own, where = timed[numbers == number], selection.where | {BLOCK: (str(number),)}
        found.append(
            (
                f"{BLOCK} {number}",
                replace(selection, where=where, rows=rows[own], first_register=rows[own]),
                own,
            )
        )
    return found


def without_tariff(label: str) -> str:
    """A label with its tariff words replaced by a final *, so that day and night match. Others stay."""
    if not vocabulary.TARIFF(label) or re.search(r"(?i)\bw\b|\bkw\b", label):
        return label
    obis = re.search(r"[12]\.8(?=\.[1-4])", label)
    rest = vocabulary.TARIFF.removed_from(re.sub(r"([kKM]?W)h", lambda unit: unit[0].lower(), label))
    if re.search(r"(?i)tarie?f", label):  # as in "Electricity 1 (low tariff)"
        rest = " ".join(word for word in rest.split() if not re.fullmatch(r"[1-4]|tarie?ff?", word))
    return f"{rest} {obis[0]}.0*".lstrip() if obis else f"{rest}*"
