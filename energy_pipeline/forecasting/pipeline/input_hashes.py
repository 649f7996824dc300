"""Hashes of the readings and the weather as they were known at a moment. They name the model files."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from energy_pipeline.durations import DAY_SECONDS
from energy_pipeline.forecasting.data.arrays import Flags, latest_known
from energy_pipeline.forecasting.data.history import History
from energy_pipeline.forecasting.data.timeline import seconds
from energy_pipeline.forecasting.pipeline.run_plan import CutoffPeriod
from energy_pipeline.forecasting.pipeline.scratch import SharedInputs
from energy_pipeline.hashing import digest

SILENT_DAYS = 7  # after which a site with no readings and no weather is not replayed


@dataclass(frozen=True)
class SeriesHashes:
    """One series in one period. A hash is None if it had no reading by then."""

    series: str
    alive: Flags  # by issue: whether it had a reading in the last SILENT_DAYS
    at_cutoff: str | None
    at_end: str | None
    at_refit: str | None = None


def series_hashes(history: History, periods: list[CutoffPeriod], *, at_end: bool) -> Iterator[SeriesHashes]:
    """Without `at_end`, that hash is empty. Only a month that is replayed whole is recorded with it."""
    newest, hash_at = latest_known(history.measured), cache(lambda moment: _hash(history, moment))
    for period in periods:
        moments, refit = np.append(seconds(period.issues), period.cutoff), period.refit
        if refit and not (history.name in refit.series and np.isfinite(history.as_of(refit.cutoff)).any()):
            refit = None
        last = history.last(moments)
        reading = np.where(last >= 0, newest[last], -1)
        yield SeriesHashes(
            history.name,
            alive=((reading >= 0) & (history.known_at[reading] > moments - SILENT_DAYS * DAY_SECONDS))[:-1],
            at_cutoff=hash_at(period.cutoff) if reading[-1] >= 0 else None,
            at_end=(hash_at(int(moments[-2])) if at_end else "") if reading[-2] >= 0 else None,
            at_refit=hash_at(refit.cutoff) if refit else None,
        )


def _hash(history: History, moment: int) -> str:
    """A hash of all that was known of a series at that moment, and of when it became known."""
    known, changes, stops = int(history.last(np.array(moment))) + 1, history.revisions, history.stops
    masked, repaired, announced = (
        t <= moment for t in (changes.masked_at, changes.repaired_at, stops.announced_at)
    )
    return digest(
        (history.name, history.kind, history.capacity),
        history.measured[:known],
        history.known_at[:known],
        *(
            column[masked]
            for column in (changes.interval, changes.masked_at, changes.stopped, changes.curtailed)
        ),
        *(column[repaired] for column in (changes.interval, changes.repaired_at, changes.repair)),
        *(column[announced] for column in (stops.starts_at, stops.ends_at, stops.announced_at)),
        {quantity: _hash(sensor, moment) for quantity, sensor in sorted(history.sensors.items())},
    )


def weather_hash(shared: SharedInputs, moment: int, until: int) -> str:
    """A hash of the weather known at `moment` that forecasts of intervals up to `until` can read."""
    tracks = shared.known(moment, until).vintages
    return digest(list(tracks), *(array for track in tracks.values() for array in (track.keys, track.values)))
