"""The registers and meters of a long table, in which a column says what each row measures."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from energy_pipeline.ingest.parsing import limits, vocabulary
from energy_pipeline.ingest.parsing.numbers import looks_like_number
from energy_pipeline.ingest.parsing.table import RowIndex, Table, distinct, fold


@dataclass(frozen=True)
class ChannelRows:
    """The rows of one channel. Several texts for a column are tariffs, which add up."""

    label: str
    where: dict[str, tuple[str, ...]]
    rows: RowIndex


def find_registers(table: Table, among: list[str], clock: np.ndarray) -> list[str]:
    """The columns of `among` that distinguish rows with the same time, or that name directions of flow."""
    timed = ~np.isnan(clock)
    key = pd.factorize(clock[timed])[0]
    found = []
    options = {name: distinct(table[name].filter(timed)) for name in among if _may_label(table, name)}
    for name in sorted(
        options, key=lambda name: (not _names_flows(name, options[name][0]), len(options[name][0]))
    ):
        texts, which = options[name]
        repeats = len(key) - key.max() - 1
        finer = pd.factorize(key * len(texts) + which)[0]
        separates = finer.max() - key.max() >= max(len(key) / 20, min(repeats, len(key) / 4) / 2, 1)
        # A measured number also differs between repeated rows, but takes many more values.
        whole_ids = vocabulary.IDENTIFIER(name) and not _has_decimals(texts[:20])
        numeric = all(map(looks_like_number, texts[:20])) and not whole_ids
        few = len(texts) <= (1.5 * len(key) / (key.max() + 1) if numeric else len(key) / 2)
        if (separates and few) or _names_flows(name, texts):
            found.append(name)
            key = finer
    return [name for name in among if name in found]


def _may_label(table: Table, name: str) -> bool:
    texts = table.sample(name, 40)
    measured = _has_decimals(texts) and not vocabulary.names_ids(name)
    return bool(texts) and not vocabulary.STATUS(name) and not measured


def _has_decimals(texts: list[str]) -> bool:
    return any(re.fullmatch(r"-?\d*[.,]\d+", text) for text in texts)


def _names_flows(name: str, texts: list[str]) -> bool:
    if len(texts) > 1 and vocabulary.REGISTER(name) and not looks_like_number(texts[0]):
        return True
    return len(texts) <= 20 and all(map(vocabulary.direction, texts))


def selections(table: Table, registers: list[str], timed: np.ndarray) -> list[ChannelRows]:
    """A selection for each combination of the registers' texts, with day and night tariffs together."""
    if not registers:
        return [ChannelRows("", {}, slice(None))]
    columns = [distinct(table[name]) for name in registers]
    codes = pd.DataFrame({i: which for i, (_, which) in enumerate(columns)})[timed]
    groups = codes.groupby(list(codes), sort=False)
    limits.check_limit(limits.SERIES, groups.ngroups, "series", table.name)
    channels = defaultdict(list)
    for key, group in groups:
        texts = tuple(column[0][code] for column, code in zip(columns, key, strict=True))
        channels[tuple(fold(without_tariff(text)) for text in texts)].append((texts, group.index.to_numpy()))
    found = []
    for key, members in channels.items():
        labels = members[0][0] if len(members) == 1 else [part.removesuffix("*") for part in key]
        where = {
            name: tuple(dict.fromkeys(texts[i] for texts, _ in members)) for i, name in enumerate(registers)
        }
        rows = np.sort(np.concatenate([rows for _, rows in members]))
        found.append(ChannelRows(" ".join(filter(None, labels)), where, rows))
    return found


def without_tariff(label: str) -> str:
    """A label with its tariff words replaced by a final *, so that day and night match. Others stay."""
    if not vocabulary.TARIFF(label) or re.search(r"(?i)\bw\b|\bkw\b", label):
        return label
    obis = re.search(r"[12]\.8(?=\.[1-4])", label)
    rest = vocabulary.TARIFF.removed_from(re.sub(r"([kKM]?W)h", lambda unit: unit[0].lower(), label))
    return f"{rest} {obis[0]}.0*".lstrip() if obis else f"{rest}*"
