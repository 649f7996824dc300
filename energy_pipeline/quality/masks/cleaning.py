"""One series from its raw rows to the site's steps: resampled, masked, corrected, split and repaired."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from energy_pipeline.quality.masks.checkpoints import Checkpoint, MaskedChannel
from energy_pipeline.quality.masks.derived import part_of, split_demand
from energy_pipeline.quality.masks.faults import power_faults, sensor_faults
from energy_pipeline.quality.masks.gridded import GriddedSeries, Mask
from energy_pipeline.quality.masks.memory import Memory
from energy_pipeline.quality.masks.patterns import pattern_faults
from energy_pipeline.quality.masks.turbine import TurbineMasks, first_start, mask_turbine
from energy_pipeline.quality.operator_periods import OperatorPeriod
from energy_pipeline.quality.resample import ResamplingWeights, Steps, resampling_weights
from energy_pipeline.quality.rows import ALWAYS, NEVER, Rows
from energy_pipeline.quality.series_rules import INTERPOLATED_WITHIN, SeriesRules, usable_rows
from energy_pipeline.site.series import Series

NOT_YET = int(np.datetime64("2200-01-01", "us").astype(np.int64))  # for a correction after the last reading


@dataclass
class Cleaned:
    """By quantity, except the `parts` of the power, which are by suffix."""

    rows: dict[str, Rows] = field(default_factory=dict)
    tracks: dict[str, GriddedSeries] = field(default_factory=dict)
    parts: dict[str, GriddedSeries] = field(default_factory=dict)
    turbine: TurbineMasks | None = None
    channels: dict[str, MaskedChannel] = field(default_factory=dict)  # for checkpoints


def clean_series(
    raw: Mapping[str, Rows],
    rules: SeriesRules,
    steps: Steps,
    now: int,
    impossible: Mapping[str, np.ndarray] | None = None,
    resumed: Checkpoint | None = None,
) -> Cleaned:
    """Masks and repairs every quantity of one series. Nothing is filled in beyond `now`.

    `raw` has each quantity's rows, with those that win an overlap last. `impossible` has, by quantity, the
    starts of the rows that failed the range check. If masking is `resumed` from a checkpoint, the result
    holds from that checkpoint's month on.
    """
    cleaned = Cleaned({quantity: usable_rows(rows, quantity, steps, now) for quantity, rows in raw.items()})
    speeds = sorted(quantity for quantity in raw if quantity.startswith("wind_speed"))
    memories = {quantity: (resumed or Checkpoint()).memory(quantity) for quantity in raw}
    if rules.settings and rules.settings.kind == "wind" and "power" in raw:
        power, capacity = cleaned.rows["power"], rules.settings.capacity_kw
        first_start(power, memories["power"])  # kept also while there is no wind speed, which may come later
        if speeds:
            wind = cleaned.rows[speeds[0]]
            cleaned.turbine = mask_turbine(power, wind, capacity, steps.length, memories["power"])
    for quantity, rows in cleaned.rows.items():
        weights = resampling_weights(rows, steps, INTERPOLATED_WITHIN)
        if len(weights.steps):
            out_of_range = np.isin(rows.start, (impossible or {}).get(quantity, []))
            _clean(cleaned, quantity, weights, out_of_range, rules, steps, now, memories[quantity])
    return cleaned


def _clean(
    cleaned: Cleaned,
    quantity: str,
    weights: ResamplingWeights,
    out_of_range: np.ndarray,
    rules: SeriesRules,
    steps: Steps,
    now: int,
    memory: Memory,
) -> None:
    rows, settings = cleaned.rows[quantity], rules.settings
    corrected = rules.corrected_steps(quantity, rows, steps, now)
    track = _measured(rows, weights, steps, quantity, [n for n, kw in corrected.items() if kw is not None])
    masks = [Mask.at_once("impossible", out_of_range, rows.known), *sensor_faults(rows, quantity, memory)]
    linked = (
        cleaned.turbine.inherited if cleaned.turbine and quantity == "power" else np.zeros(len(rows), bool)
    )
    if settings and quantity == "power":
        masks = [
            Mask.at_once("impossible", out_of_range, rows.clock),  # its limits rest on the earlier rows
            *power_faults(rows, settings, memory),
            *(cleaned.turbine.masks if cleaned.turbine else ()),
        ]
        for mask in pattern_faults(track, settings, memory):
            track.mask(mask)
    for mask in masks:
        linked = linked | mask.linked
        masked = track.place(weights.steps, weights.least(mask.masked), NEVER)
        track.mask(Mask(mask.reason, masked, track.place(weights.steps, weights.greatest(mask.settled), 0)))
    _apply_corrections(track, corrected)
    stops = rules.stops if quantity == "power" else ()
    track.mask(Mask.at_once("maintenance", _announced(track, stops) <= track.known, track.known))
    parts = _parts(settings, track, rows, weights) if settings and quantity == "power" else {}
    track.repair(quantity)
    # A stop that is logged afterwards masks from then on, and cannot undo a repair made in the meantime.
    for each in (track, *parts.values()):
        each.mask(Mask("maintenance", _announced(each, stops), each.known))
    cleaned.tracks[quantity] = track
    cleaned.parts |= parts
    cleaned.channels[quantity] = MaskedChannel.of(rows, linked, memory, [track, *parts.values()])


def _measured(
    rows: Rows, weights: ResamplingWeights, steps: Steps, quantity: str, corrected: list[int]
) -> GriddedSeries:
    """The unmasked series, extended to the `corrected` steps, which are known with the next reading."""
    measured = weights.steps
    # More instants may come until the step has ended.
    due = steps.start(measured + 1) + weights.least(rows.known - rows.end)
    value, known = weights.mean(rows.value, quantity), np.maximum(weights.greatest(rows.known), due)
    numbers, added = measured, np.array(sorted(corrected), np.int64)
    if len(added):
        added = added[~np.isin(added, measured)]
        at = np.searchsorted(measured, added)
        numbers, value = np.insert(measured, at, added), np.insert(value, at, np.nan)
        known = np.insert(known, at, np.append(known, NOT_YET)[at])
    track = GriddedSeries.of(steps, numbers, value, known)
    track.estimated = track.place(measured, weights.greatest(rows.estimated), False)
    return track


def _apply_corrections(track: GriddedSeries, corrected: Mapping[int, float | None]) -> None:
    if corrected:
        numbers, values = np.array(list(corrected)), np.array(list(corrected.values()), float)
        track.mask(Mask.at_once("excluded", track.place(numbers, np.isnan(values), False), track.known))
        track.correct(track.place(numbers, values, np.nan))


def _announced(track: GriddedSeries, stops: Sequence[OperatorPeriod]) -> np.ndarray:
    """When a stop that touches each reading was first announced: ALWAYS if the log does not say."""
    when, starts = np.full(len(track), NEVER), track.steps.start(track.number)
    for stop in stops:
        touched = slice(*np.searchsorted(starts, [stop.start - track.steps.length + 1, stop.end]))
        when[touched] = np.minimum(when[touched], ALWAYS if stop.announced is None else stop.announced)
    return np.where(np.isnan(track.value), NEVER, when)


def _parts(
    settings: Series, track: GriddedSeries, rows: Rows, weights: ResamplingWeights
) -> dict[str, GriddedSeries]:
    if "base" in settings.parts:
        return split_demand(track)
    parts = {}
    for name, sign in zip(settings.parts, (1, -1), strict=False):
        values = weights.mean(np.maximum(sign * rows.value, 0))
        parts[name] = part_of(track, track.place(weights.steps, values, np.nan), sign)
    return parts
