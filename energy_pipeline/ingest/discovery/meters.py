"""Groups a folder's files into meters, and decides which series each meter measures."""

import glob
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from energy_pipeline.durations import DAY_SECONDS
from energy_pipeline.ingest.discovery.file_summary import ChannelSummary, FileSummary
from energy_pipeline.ingest.inference.registers import without_tariff
from energy_pipeline.ingest.inference.schema import InferredSchema
from energy_pipeline.ingest.parsing import vocabulary
from energy_pipeline.ingest.reading.reader import stem
from energy_pipeline.ingest.sources.files import matching
from energy_pipeline.site.series import Kind

DATES_IN_A_NAME = re.compile(r"(?:19|20)\d\d[\d_.-]*|\d\d[_.-]\d\d[_.-](?:20)?\d\d|\(\d+\)")
MONTH_NAMES = vocabulary.Keywords(
    "jan(uary)? feb(ruary)? mar(ch)? apr(il)? may june? july? aug(ust)? sep(t|tember)? oct(ober)? "
    r"nov(ember)? dec(ember)? q[1-4] part_?\d+"
)


@dataclass
class Meter:
    """The downloads of one meter: files with the same columns that continue or overlap each other."""

    files: dict[str, FileSummary] = field(default_factory=dict)

    @property
    def main(self) -> FileSummary:
        """The longest file, whose inferred schema is the most reliable."""
        return max(self.files.values(), key=lambda file_summary: len(file_summary.summaries[0].rows))

    @property
    def schema(self) -> InferredSchema:
        return self.main.schemas[0]

    @property
    def summaries(self) -> list[ChannelSummary]:
        """Each channel that any of the files has."""
        found: dict[str, ChannelSummary] = {}
        for file_summary in (self.main, *self.files.values()):
            for summary in file_summary.summaries:
                if summary.value in file_summary.schemas[0].source.values:
                    found.setdefault(summary.value.name, summary)
        return list(found.values())

    @property
    def name(self) -> str:
        """The common prefix of the file names, without dates."""
        return slug(_common_prefix([_without_dates(name) for name in self.files])) or "meter"

    def accepts(self, name: str, file_summary: FileSummary) -> bool:
        """Whether a file is another download of this meter: same columns, same id or name, no conflict."""
        ours, theirs = self.schema, file_summary.schemas[0]
        if _layout(ours) != _layout(theirs) or ours.meter != theirs.meter:
            return False
        if not (ours.meter or _without_dates(name) in map(_without_dates, self.files)):
            return False
        new = {summary.value.name: summary for summary in file_summary.summaries}
        return not any(
            summary.contradicts(new[summary.value.name])
            for other in self.files.values()
            for summary in other.summaries[:1]
            if summary.value.name in new
        )


def _without_dates(name: str) -> str:
    words = MONTH_NAMES.removed_from(DATES_IN_A_NAME.sub(" ", f"{Path(name).parent} {stem(name)}"))
    return re.sub(r"(^| )\d+( |$)", " ", words).strip() if DATES_IN_A_NAME.search(name) else words


def _common_prefix(texts: list[str]) -> str:
    first, last = min(texts), max(texts)
    return next((first[:i] for i, letter in enumerate(first) if letter != last[i]), first)


def _layout(schema: InferredSchema) -> object:
    return schema.source.time.column, {value.column for value in schema.source.values}


def find_meters(file_summaries: dict[str, FileSummary]) -> list[Meter]:
    """Groups files, given by name, into meters."""
    meters: list[Meter] = []
    for name, file_summary in file_summaries.items():
        meter = next((meter for meter in meters if meter.accepts(name, file_summary)), None)
        if meter is None:
            meters.append(meter := Meter())
        meter.files[name] = file_summary
    return _merge_consecutive(meters)


def _merge_consecutive(meters: list[Meter]) -> list[Meter]:
    """Files of any name are one meter if they have the same columns and follow each other in time."""

    def span(meter: Meter) -> tuple[pd.Timestamp, pd.Timestamp]:
        firsts = [file_summary.summaries[0] for file_summary in meter.files.values()]
        return min(first.first_start for first in firsts), max(first.last_end for first in firsts)

    def repeats(one: Meter, other: Meter) -> bool:
        ours, theirs = one.summaries[0], other.summaries[0]
        return span(one)[1] < span(other)[1] and not ours.contradicts(theirs)

    joined: list[Meter] = []
    for meter in sorted(meters, key=span):
        alike = [
            m
            for m in joined
            if (_layout(m.schema), m.schema.meter) == (_layout(meter.schema), meter.schema.meter)
        ]
        if len(alike) == 1 and (span(alike[0])[1] <= span(meter)[0] or repeats(alike[0], meter)):
            alike[0].files |= meter.files
        else:
            joined.append(meter)
    return sorted(joined, key=lambda meter: min(meter.files))


def slug(text: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", vocabulary.words(text))[:5])[:40]


def pattern_for(folder: Path, names: list[str]) -> list[str]:
    """A glob that matches exactly these files, and so future downloads too; failing that, their names."""
    if len(names) > 1:
        prefix = re.sub(r"\d[\d_.-]*$", "", _common_prefix(names))
        suffix = re.sub(r"^[^.]*", "", _common_prefix([name[::-1] for name in names])[::-1])
        pattern = f"{glob.escape(prefix)}*{glob.escape(suffix)}"
        if (prefix or suffix) and matching(folder, pattern) == sorted(names):
            return [pattern]
    return sorted(names)


def reasons_to_leave_out(summaries: list[ChannelSummary]) -> dict[str, str]:
    """The power channels that would count energy twice or are empty, by name, each with its reason."""
    power = [summary for summary in summaries if summary.total_kwh is not None]
    sums = {column for s in power if len(s.value.column) > 1 for column in s.value.column}
    reasons = {}
    for summary in power:
        value = summary.value
        if not summary.rows["value"].any():
            reasons[value.name] = "always zero"
        elif len(summary.rows) < 3 < max(len(other.rows) for other in power):
            reasons[value.name] = "hardly any rows: perhaps a misspelt register"
        elif len(value.column) == 1 and value.column[0] in sums:
            reasons[value.name] = "one tariff of a sum"
        elif len(value.column) == 1 and vocabulary.SECONDARY(
            without_tariff(value.name) if value.where else value.name
        ):
            reasons[value.name] = "a part or a by-product of another column"
    if len(reasons) == len(power):
        return {name: reason for name, reason in reasons.items() if reason.startswith("one")}
    kept = [summary for summary in power if summary.value.name not in reasons]
    kept.sort(key=lambda summary: (summary.value.cumulative is None, len(summary.value.column) > 1))
    for i, summary in enumerate(kept):
        others = [other for other in kept if other is not summary and other.value.name not in reasons]
        if same := next(
            (other for other in kept[:i] if other in others and _same_energy(summary, other)), None
        ):
            reasons[summary.value.name] = f"the same energy as {same.value.name}"
        elif whole := next((other for other in others if _is_grid_side_of(summary, other)), None):
            reasons[summary.value.name] = f"already within {whole.value.name}"
    return reasons


def _same_energy(one: ChannelSummary, other: ChannelSummary) -> bool:
    """Whether two channels measure one flow in different ways, such as a counter and a power.

    Their totals must agree within 5%. Two columns of the same type are taken as two meters.
    """
    ours, theirs = one.value, other.value
    differ = (ours.unit, ours.cumulative, len(ours.column)) != (
        theirs.unit,
        theirs.cumulative,
        len(theirs.column),
    )
    if ours.cumulative and theirs.cumulative:
        differ |= bool(vocabulary.COUNTER(ours.name)) != bool(vocabulary.COUNTER(theirs.name))
    return differ and bool(np.isclose(one.total_kwh or 0, other.total_kwh or 0, rtol=0.05))


def _is_grid_side_of(one: ChannelSummary, other: ChannelSummary) -> bool:
    """Whether `one` is the grid import within `other`'s consumption, or the export of its production."""
    ours, theirs = vocabulary.direction(one.value.name), vocabulary.direction(other.value.name)
    if ours == "export":
        return theirs in ("solar", "generation")
    return ours == theirs == "demand" and vocabulary.GRID(one.value.name) > vocabulary.GRID(other.value.name)


def kind_of_series(summary: ChannelSummary, meter: Meter, zone: str) -> Kind:
    """Guesses a series' kind from its header, its file's name and the hours in which power flows."""
    rows = summary.rows
    direction = vocabulary.direction(summary.value.name) or vocabulary.direction(meter.name)
    hours = pd.to_datetime(rows["start"], unit="s", utc=True).dt.tz_convert(zone).dt.hour
    energy = rows["value"].abs() * summary.lengths
    by_day = summary.steps[0] < DAY_SECONDS and energy[~hours.between(4, 21)].sum() < energy.sum() / 500
    label = vocabulary.words(f"{summary.value.name} {meter.name}")
    windy = re.search("wind|turbin|eol", label) or any(
        s.value.quantity == "wind_speed" for s in meter.summaries
    )
    if direction != "demand" and (direction == "solar" or by_day):
        return "solar"
    if direction != "demand" and windy:
        return "wind"
    if direction in ("export", "generation"):
        return "generation"
    return "net" if (rows["value"] < 0).mean() > 0.005 else "demand"
