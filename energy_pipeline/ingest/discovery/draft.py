"""Writing a commented site.yaml for the meters of a folder."""

import math
import zoneinfo
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
import yaml

from energy_pipeline.errors import InputError
from energy_pipeline.ingest.discovery.counting import Count
from energy_pipeline.ingest.discovery.entries import Entry, SeriesNames
from energy_pipeline.ingest.discovery.meters import Meter, pattern_for, slug
from energy_pipeline.site.clock import Month
from energy_pipeline.site.sources import Value

STEPS = {900: "15min", 1800: "30min", 3600: "1h"}
FORECASTS = [
    "",
    "forecasts:",
    '  day_ahead: {issue: "0 12 * * *", horizon: tomorrow}  # at noon, for the next day',
]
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
    forecasts: bool = True


def head_lines(details: SiteDetails, step: str) -> Iterator[str]:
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


@dataclass
class SiteDraft:
    """The site.yaml that `init` writes. Raises InputError if no meter has power or energy."""

    folder: Path
    details: SiteDetails
    meters: list[Meter]
    counts: list[Count]  # one for each meter
    skipped: dict[str, str]  # file name to reason

    def __post_init__(self) -> None:
        self._sections: dict[str, list[str]] = {"readings": [], "weather": []}
        self.names = SeriesNames(has_several=sum(bool(count.flows) for count in self.counts) > 1)
        for meter, count in zip(self.meters, self.counts, strict=True):
            if count.flows:
                self._sections["readings"] += self._sources(meter, self.names.entries(meter, count.flows))
            elif entries := list(_weather(meter)):
                self._sections["weather"] += self._sources(meter, entries)
            else:
                name = min(meter.files)
                self.skipped[name] = f"{name}: it holds prices. To use them, name it under tariff.spot."
        if not self.names.flows:
            raise InputError(f"{self.folder}: no file holds power or energy. Add a meter's export.")

    @property
    def last_month(self) -> Month:
        """The last month with at least a week of readings, or else the last one."""
        summaries = [s for meter in self.meters for file in meter.files.values() for s in file.summaries]
        power = [summary for summary in summaries if summary.total_kwh is not None]
        first, last = min(s.first_start for s in power), max(s.last_end for s in power)
        return Month.of(max(first, last - pd.Timedelta(days=7)), self.details.timezone)

    @property
    def weather_meters(self) -> list[Meter]:
        return [
            m
            for m, count in zip(self.meters, self.counts, strict=True)
            if not count.flows and any(_weather(m))
        ]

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
        for name, kind in self.names.kinds.items():
            advice = "  # add capacity_kw" * (kind in ("solar", "wind"))
            lines.append(f"  {_inline(name)}: {{kind: {kind}}}{advice}")
        for pattern in sorted(self.names.globs, key=len, reverse=True):
            lines.append(f"  {_inline(pattern)}: {{kind: {self.names.globs[pattern]}}}  # new meters too")
        if self.details.forecasts:
            lines += FORECASTS
        if self.skipped:
            lines += [
                "",
                "# Files that were left out:",
                *(f"#   {_one_line(why)}" for why in self.skipped.values()),
            ]
        return "\n".join(lines) + "\n"

    def _head(self) -> Iterator[str]:
        steps = {flow.summary.steps[0] for flow in self.names.flows.values()}
        step = next((text for seconds, text in STEPS.items() if all(seconds % s == 0 for s in steps)), "1h")
        return head_lines(self.details, step)

    def _sources(self, meter: Meter, entries: list[Entry]) -> Iterator[str]:
        """One for each table that has to be named, and for each column of times."""
        tables = defaultdict(list)
        for entry in entries:
            for sheet in entry.summary.sheets:
                tables[sheet, entry.summary.schema.source.time.column].append(entry)
        for (sheet, _), own in tables.items():
            lines = [*self._source(meter, sheet, own[0]), *map(_line, own)]
            yield from (
                lines if not all(entry.left_out for entry in own) else (f"  # {line[2:]}" for line in lines)
            )

    def _source(self, meter: Meter, sheet: str | None, entry: Entry) -> Iterator[str]:
        schema = entry.summary.schema
        yield f"  - files: {_inline(pattern_for(self.folder, list(meter.files)))}"
        if sheet:
            yield f"    sheet: {_inline(sheet)}"
        if schema.source.decimal:
            yield f"    decimal: {_inline(schema.source.decimal)}"
        time = schema.source.time.model_dump(exclude_defaults=True, exclude={"step"})
        formats = (file.schemas[0].source.time.format for file in meter.files.values())
        time |= (
            {"format": found} if "format" not in time and (found := next(filter(None, formats), None)) else {}
        )
        comment = "  # check marks: is a time its interval's start or end?" * schema.marks_guessed
        yield f"    time: {_inline(time)}{comment}"
        yield "    values:"


def _weather(meter: Meter) -> Iterator[Entry]:
    taken = set()
    for summary in (each for each in meter.summaries if each.value.quantity != "price"):
        where = " ".join(texts[0] for texts in summary.value.where.values() if isinstance(texts, tuple))
        place = slug(where) or meter.name
        if (place, summary.value.quantity) in taken:
            place = slug(summary.name)
        taken.add((place, summary.value.quantity))
        yield Entry(summary, summary.value.model_copy(update={"series": None, "place": place}))


def _line(entry: Entry) -> str:
    text = _value(entry.value)
    return f"      # - {text}  # {_one_line(entry.left_out)}" if entry.left_out else f"      - {text}"


def _value(value: Value) -> str:
    settings = value.model_dump(exclude_defaults=True, by_alias=True)
    first = {key: settings.pop(key) for key in ("column", "series", "place") if key in settings}
    return _inline(first | settings)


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
