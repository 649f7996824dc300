"""Groups a folder's files into meters."""

import glob
import re
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import pandas as pd

from energy_pipeline.durations import DAY_SECONDS
from energy_pipeline.ingest.discovery.channel_summary import ChannelSummary
from energy_pipeline.ingest.discovery.file_summary import FileSummary
from energy_pipeline.ingest.inference.schema import InferredSchema
from energy_pipeline.ingest.parsing import vocabulary
from energy_pipeline.ingest.reading.selecting import stem
from energy_pipeline.ingest.sources.files import matching

MOST = 0.5  # of two downloads' common values. If fewer differ, they are corrections.
DATES_IN_A_NAME = re.compile(r"(?:19|20)\d\d[\d_.-]*|\d\d[_.-]\d\d[_.-](?:20)?\d\d|\(\d+\)")
# With a month at least, so that no id is taken for one.
_DATE = (
    r"(?:20\d\d[_.-]?(?:0[1-9]|1[0-2])(?:[_.-]?[0-3]\d(?:T\d\d[_:-]?\d\d(?:[_:-]?[0-5]\d)??)?)?"
    r"|[0-3]\d[_.-][0-3]\d[_.-]20\d\d)"
)
PERIOD_IN_A_NAME = re.compile(rf"(?<!\d){_DATE}(?:[ _-]+(?:(?:to|bis)[ _-])?{_DATE})?(?!\d)")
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
                found.setdefault(summary.name, summary)
        return list(found.values())

    @property
    def name(self) -> str:
        """The common prefix of the file names, without dates."""
        return slug(_common_prefix([_without_dates(name) for name in self.files])) or "meter"

    def kwh_a_day(self, channel: str) -> float:
        """Over the time from each file's first row to its last, gaps included."""
        own = self._pieces[channel]
        seconds = sum((s.last_end - s.first_start).total_seconds() for s in own)
        return sum(s.total_kwh or 0 for s in own) * DAY_SECONDS / max(seconds, 1)

    def peak_kw(self, channel: str, sign: int) -> float:
        return max((sign * piece.rows["value"]).max() for piece in self._pieces[channel])

    @cached_property
    def _pieces(self) -> dict[str, list[ChannelSummary]]:
        """By channel, its part in each file. Use it only once all files are added."""
        pieces = defaultdict(list)
        for summary in (summary for file in self.files.values() for summary in file.summaries):
            pieces[summary.name].append(summary)
        return pieces

    def accepts(self, name: str, file_summary: FileSummary) -> bool:
        """Whether a file is another download of this meter: same columns, same id or name, no conflict."""
        ours, theirs = self.schema, file_summary.schemas[0]
        if _layout(ours) != _layout(theirs) or ours.meter != theirs.meter:
            return False
        if not (ours.meter or _without_dates(name) in map(_without_dates, self.files)):
            return False
        new = {summary.name: summary for summary in file_summary.summaries}
        return not any(
            summary.contradicts(new[summary.name], MOST)
            for other in self.files.values()
            for summary in other.summaries[:1]
            if summary.name in new
        )


def _without_dates(name: str) -> str:
    undated = DATES_IN_A_NAME.sub(" ", PERIOD_IN_A_NAME.sub(" ", f"{Path(name).parent} {stem(name)}"))
    words = MONTH_NAMES.removed_from(undated)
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
        return span(one)[1] < span(other)[1] and not ours.contradicts(theirs, MOST)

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
    elif len(undated := PERIOD_IN_A_NAME.split(names[0])) > 1:
        pattern = "[0-9]*".join(map(glob.escape, undated))
        if matching(folder, pattern) == names:
            return [pattern]
    return sorted(names)
