"""One series from its raw rows to its tracks: resampled, masked, corrected, split and repaired."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from energy_pipeline.durations import DAY_US, HOUR_US
from energy_pipeline.quality.baselines import Usual
from energy_pipeline.quality.masks.derived import part_of, split_demand
from energy_pipeline.quality.masks.faults import power_faults, sensor_faults
from energy_pipeline.quality.masks.gridded import GriddedSeries, Mask
from energy_pipeline.quality.masks.patterns import pattern_faults
from energy_pipeline.quality.masks.turbine import TurbineMasks, mask_turbine
from energy_pipeline.quality.operator_periods import OperatorPeriod
from energy_pipeline.quality.resample import Links, Steps, link
from energy_pipeline.quality.rows import ALWAYS, NEVER, Rows, fill_absent, resolve
from energy_pipeline.site.series import Series
from energy_pipeline.stable_ids import stable_id

REACH = HOUR_US
EARLIEST_CORRECTION = 366 * DAY_US  # before the first reading
NOT_YET = int(np.datetime64("2200-01-01", "us").astype(np.int64))  # for a correction after the last reading


@stable_id("Meter")
@dataclass(frozen=True)
class SeriesRules:
    """All that is said about one series, beside its readings."""

    settings: Series | None
    corrections: Sequence[OperatorPeriod] = ()
    stops: Sequence[OperatorPeriod] = ()

    def corrections_of(self, quantity: str) -> list[OperatorPeriod]:
        own = self.settings.quantity if self.settings else "power"
        return [period for period in self.corrections if (period.quantity or own) == quantity]


@dataclass
class Cleaned:
    """By quantity, except the `parts` of the power, which are by suffix."""

    rows: dict[str, Rows] = field(default_factory=dict)
    conflicts: dict[str, int] = field(default_factory=dict)
    tracks: dict[str, GriddedSeries] = field(default_factory=dict)
    parts: dict[str, GriddedSeries] = field(default_factory=dict)
    turbine: TurbineMasks | None = None


def clean_series(raw: Mapping[str, Rows], meter: SeriesRules, steps: Steps, now: int) -> Cleaned:
    """`raw` has each quantity's rows, those that win an overlap last. Nothing is filled in beyond `now`."""
    cleaned = Cleaned()
    for quantity, given in raw.items():
        resolved = resolve(given)
        rows, opening = resolved.rows, steps.start(steps.holding(resolved.rows.start[:1]))[0]
        cleaned.rows[quantity] = fill_absent(rows, opening, now) if quantity == "power" else rows
        cleaned.conflicts[quantity] = resolved.conflicts
    speeds = sorted(quantity for quantity in raw if quantity.startswith("wind_speed"))
    if meter.settings and meter.settings.kind == "wind" and "power" in raw and speeds:
        power, wind = cleaned.rows["power"], cleaned.rows[speeds[0]]
        cleaned.turbine = mask_turbine(power, wind, meter.settings.capacity_kw, steps.length)
    for quantity, rows in cleaned.rows.items():
        links = link(rows, steps, REACH)
        if len(links.steps):
            _clean(cleaned, quantity, links, meter, steps, now)
    return cleaned


def _clean(cleaned: Cleaned, quantity: str, links: Links, meter: SeriesRules, steps: Steps, now: int) -> None:
    rows, settings = cleaned.rows[quantity], meter.settings
    ordered = _ordered(meter.corrections_of(quantity), steps, rows.start[0] - EARLIEST_CORRECTION, now)
    track = _measured(rows, links, steps, quantity, [n for n, value in ordered.items() if value is not None])
    verdicts = list(sensor_faults(rows, quantity))
    if settings and quantity == "power":
        verdicts = [
            *power_faults(rows, settings, Usual.before(rows)),
            *getattr(cleaned.turbine, "verdicts", ()),
        ]
        for verdict in pattern_faults(track, settings):
            track.mask(verdict)
    for verdict in verdicts:
        masked = track.place(links.steps, links.least(verdict.masked), NEVER)
        track.mask(Mask(verdict.reason, masked, track.place(links.steps, links.greatest(verdict.settled), 0)))
    _apply_orders(track, ordered)
    stops = meter.stops if quantity == "power" else ()
    track.mask(Mask.at_once("maintenance", _announced(track, stops) <= track.known, track.known))
    parts = _parts(settings, track, rows, links) if settings and quantity == "power" else {}
    track.repair(quantity)
    # A stop that is logged afterwards masks from then on, and cannot undo a repair made in the meantime.
    for each in (track, *parts.values()):
        each.mask(Mask("maintenance", _announced(each, stops), each.known))
    cleaned.tracks[quantity] = track
    cleaned.parts |= parts


def _measured(rows: Rows, links: Links, steps: Steps, quantity: str, corrected: list[int]) -> GriddedSeries:
    """A track that also spans the `corrected` steps. Like gaps, they are known with the next reading."""
    measured = links.steps
    # More instants may come until the step has ended.
    due = steps.start(measured + 1) + links.least(rows.known - rows.end)
    value, known = links.mean(rows.value, quantity), np.maximum(links.greatest(rows.known), due)
    numbers, added = measured, np.array(sorted(corrected), np.int64)
    if len(added):
        added = added[~np.isin(added, measured)]
        at = np.searchsorted(measured, added)
        numbers, value = np.insert(measured, at, added), np.insert(value, at, np.nan)
        known = np.insert(known, at, np.append(known, NOT_YET)[at])
    track = GriddedSeries.of(steps, numbers, value, known)
    track.estimated = track.place(measured, links.greatest(rows.estimated), False)
    return track


def _ordered(
    periods: Sequence[OperatorPeriod], steps: Steps, earliest: int, now: int
) -> dict[int, float | None]:
    """The operator's value for each step, or None to exclude it. A later line wins."""
    ordered: dict[int, float | None] = {}
    for period in periods:
        first, last = steps.holding(np.array([max(period.start, earliest), min(period.end, now) - 1]))
        ordered |= dict.fromkeys(range(first, last + 1), period.value)
    return ordered


def _apply_orders(track: GriddedSeries, ordered: Mapping[int, float | None]) -> None:
    if ordered:
        numbers, values = np.array(list(ordered)), np.array(list(ordered.values()), float)
        track.mask(Mask.at_once("excluded", track.place(numbers, np.isnan(values), False), track.known))
        track.correct(track.place(numbers, values, np.nan))


def _announced(track: GriddedSeries, stops: Sequence[OperatorPeriod]) -> np.ndarray:
    """When a stop that touches each reading was first announced: ALWAYS if the log does not say."""
    when, starts = np.full(len(track), NEVER), track.steps.start(track.number)
    for stop in stops:
        touched = slice(*np.searchsorted(starts, [stop.start - track.steps.length + 1, stop.end]))
        when[touched] = np.minimum(when[touched], ALWAYS if stop.announced is None else stop.announced)
    return np.where(np.isnan(track.value), NEVER, when)


def _parts(settings: Series, track: GriddedSeries, rows: Rows, links: Links) -> dict[str, GriddedSeries]:
    if "base" in settings.parts:
        return split_demand(track)
    parts = {}
    for name, sign in zip(settings.parts, (1, -1), strict=False):
        values = links.mean(np.maximum(sign * rows.value, 0))
        parts[name] = part_of(track, track.place(links.steps, values, np.nan), sign)
    return parts
