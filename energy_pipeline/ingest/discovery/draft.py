"""Writing a commented site.yaml for the meters of a folder."""

import math
import zoneinfo
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
import yaml

from energy_pipeline.errors import InputError
from energy_pipeline.ingest.discovery.file_summary import ChannelSummary
from energy_pipeline.ingest.discovery.meters import (
    Meter,
    kind_of_series,
    pattern_for,
    reasons_to_leave_out,
    slug,
)
from energy_pipeline.ingest.parsing import vocabulary
from energy_pipeline.site.clock import Month
from energy_pipeline.site.series import TOTALS, Kind

STEPS = {900: "15min", 1800: "30min", 3600: "1h"}
# One zone for each common set of offsets, for files that give UTC offsets but no zone's name.
COMMON_ZONES = (
    *("UTC", "Europe/London", "Europe/Berlin", "Europe/Helsinki", "America/New_York", "America/Chicago"),
    *("America/Denver", "America/Los_Angeles", "Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland"),
)


@dataclass(frozen=True)
class SiteDetails:
    """The site's name, time zone and location, from the flags and prompts of `init`."""

    name: str
    timezone: str
    zone_guessed: bool = False
    latitude: float | None = None
    longitude: float | None = None
    country: str | None = None


@dataclass
class SiteDraft:
    """The site.yaml that `init` writes. Raises InputError if no meter has power or energy."""

    folder: Path
    details: SiteDetails
    meters: list[Meter]
    skipped: dict[str, str]  # file name to reason
    series: dict[str, tuple[Kind, ChannelSummary]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._sections: dict[str, list[str]] = {"readings": [], "weather": []}
        for meter in self.meters:
            has_power = any(summary.total_kwh is not None for summary in meter.summaries)
            values = self._readings(meter) if has_power else self._weather(meter)
            self._sections["readings" if has_power else "weather"] += [*self._source(meter), *values]
        if not self.series:
            raise InputError(f"{self.folder}: no file holds power or energy. Add a meter's export.")

    @property
    def last_month(self) -> Month:
        """The last month with at least a week of readings, or else the last one."""
        summaries = [s for meter in self.meters for file in meter.files.values() for s in file.summaries]
        power = [summary for summary in summaries if summary.total_kwh is not None]
        first, last = min(s.first_start for s in power), max(s.last_end for s in power)
        return Month.of(max(first, last - pd.Timedelta(days=7)), self.details.timezone)

    def text(self) -> str:
        lines = [
            *self._head(),
            "",
            "# A glob such as meter_*.csv under files picks up each new download.",
            "readings:",
            *self._sections["readings"],
        ]
        if self._sections["weather"]:
            lines += ["", "# Weather without issue times counts as always known.", "weather:"]
            lines += self._sections["weather"]
        lines += [
            "",
            "# Check each kind: demand, net (may be negative), solar, wind or generation.",
            "series:",
        ]
        for name, (kind, summary) in self.series.items():
            advice = "; add capacity_kw" if kind in ("solar", "wind") else ""
            peak = summary.rows["value"].max()
            lines.append(f"  {_inline(name)}: {{kind: {kind}}}  # peaks at {peak:,.1f} kW{advice}")
        lines += [
            "",
            "forecasts:",
            '  day_ahead: {issue: "0 12 * * *", horizon: tomorrow}  # at noon, for the next day',
        ]
        if self.skipped:
            lines += [
                "",
                "# Files that were left out:",
                *(f"#   {_one_line(why)}" for why in self.skipped.values()),
            ]
        return "\n".join(lines) + "\n"

    def _head(self) -> Iterator[str]:
        details = self.details
        steps = {summary.steps[0] for _, summary in self.series.values()}
        step = next((text for seconds, text in STEPS.items() if all(seconds % s == 0 for s in steps)), "1h")
        yield "# Drafted by `energy-pipeline init`. It runs as it is; the comments say what to check."
        yield f"name: {_inline(details.name)}"
        yield (
            f"timezone: {details.timezone}"
            + "  # from the files' times: put the site's own zone" * details.zone_guessed
        )
        yield f"step: {step}  # of forecasts, plans and bills"
        yield (
            f'country: "{details.country}"'
            if details.country
            else "# country: DE  # put yours, for public holidays"
        )
        if details.latitude is None:
            yield "# latitude: 52.52  # put yours, for the sun's position and the weather"
            yield "# longitude: 13.40"
        else:
            yield f"latitude: {details.latitude:f}".rstrip("0").rstrip(".")
            yield f"longitude: {details.longitude:f}".rstrip("0").rstrip(".")
        yield "# open_meteo: true  # switch on to fetch weather for that position; needs the internet"

    def _source(self, meter: Meter) -> Iterator[str]:
        source, schema = meter.schema.source, meter.schema
        files = pattern_for(self.folder, list(meter.files))
        yield f"  - files: {_inline(files)}"
        if meter.main.tables_conflict and schema.sheet:
            yield f"    sheet: {_inline(schema.sheet)}"
        if source.decimal:
            yield f"    decimal: {_inline(source.decimal)}"
        time = source.time.model_dump(exclude_defaults=True, exclude={"step"})
        formats = (file.schemas[0].source.time.format for file in meter.files.values())
        time |= {"format": found} if (found := next(filter(None, formats), None)) else {}
        comment = "  # check marks: is a time its interval's start or end?" * schema.marks_guessed
        yield f"    time: {_inline(time)}{comment}"
        yield "    values:"

    def _readings(self, meter: Meter) -> Iterator[str]:
        power = [summary for summary in meter.summaries if summary.total_kwh is not None]
        reasons = reasons_to_leave_out(power)
        kept = [summary for summary in power if summary.value.name not in reasons]
        for summary in kept:
            kind = kind_of_series(summary, meter, self.details.timezone)
            name = self._unique_name(summary, kind, meter, kept)
            self.series[name] = kind, summary
            yield f"      - {_value(summary, series=name)}"
            if kind == "wind" and len(kept) == 1:
                yield from (f"      - {_value(s, series=name)}" for s in _one_per_quantity(meter.summaries))
        for summary in power:
            if reason := reasons.get(summary.value.name):
                yield f"      # - {_value(summary, series=slug(summary.value.name))}  # {_one_line(reason)}"

    def _weather(self, meter: Meter) -> Iterator[str]:
        taken = set()
        for summary in meter.summaries:
            where = " ".join(texts[0] for texts in summary.value.where.values())
            place = slug(where) or meter.name
            if (place, summary.value.quantity) in taken:
                place = slug(summary.value.name)
            taken.add((place, summary.value.quantity))
            yield f"      - {_value(summary, place=place)}"

    def _unique_name(
        self, summary: ChannelSummary, kind: Kind, meter: Meter, siblings: list[ChannelSummary]
    ) -> str:
        directions = [vocabulary.direction(other.value.name) for other in siblings]
        own = vocabulary.direction(summary.value.name)
        if len(siblings) > 1 and (own is None or directions.count(own) > 1):
            name = slug(summary.value.name) or kind
        else:
            name = "export" if own == "export" else kind
        if len(self.meters) > 1:
            name = meter.name if len(siblings) == 1 else f"{meter.name}_{name}"
        numbered = (f"{name}_{i}" if i > 1 else name for i in range(1, len(self.series) + 4))
        return next(free for free in numbered if free not in self.series and free not in TOTALS)


def _one_per_quantity(summaries: Iterable[ChannelSummary]) -> Iterable[ChannelSummary]:
    return {s.value.quantity: s for s in reversed(list(summaries)) if s.total_kwh is None}.values()


def _value(summary: ChannelSummary, **name: str) -> str:
    settings = summary.value.model_dump(exclude_defaults=True, exclude={"series"})
    return _inline({"column": settings.pop("column"), **name, **settings})


def _inline(content: object) -> str:
    """YAML on one line, with a list of one item as that item."""

    def plain(item: object) -> object:
        if isinstance(item, dict):
            return {key: plain(value) for key, value in item.items()}
        return (item[0] if len(item) == 1 else list(item)) if isinstance(item, list | tuple) else item

    text = yaml.safe_dump(
        [plain(content)], default_flow_style=True, width=math.inf, sort_keys=False, allow_unicode=True
    )
    if len(text.splitlines()) > 1:
        text = yaml.safe_dump([plain(content)], default_flow_style=True, width=math.inf, default_style='"')
    return text.strip()[1:-1]


def _one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def zone_from_files(meters: list[Meter]) -> str | None:
    """A time zone that fits the files' zones or UTC offsets, or None if a meter's files state neither."""
    if not all(meter.schema.zone_known for meter in meters):
        return None
    offsets = frozenset().union(*(meter.schema.offsets for meter in meters)) - {0} or None
    if offsets is None:
        return next(filter(None, (meter.schema.source.time.zone for meter in meters)), "UTC")
    summary = next(meter.summaries[0] for meter in meters if meter.schema.offsets - {0})
    times = [
        datetime.fromtimestamp(start, UTC)
        for start in summary.rows["start"].iloc[:: len(summary.rows) // 50 + 1]
    ]
    for zone in COMMON_ZONES:
        shown = {time.astimezone(zoneinfo.ZoneInfo(zone)).utcoffset() for time in times}
        if {offset.total_seconds() for offset in shown if offset} == offsets:
            return zone
    return "UTC"
