"""How the errors of a total's parts added up in their hindcasts."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS
from energy_pipeline.errors import InputError
from energy_pipeline.forecasting.calibration.error_forest import ErrorForest
from energy_pipeline.forecasting.data.arrays import Floats, Ints, ratio, sample_rows
from energy_pipeline.forecasting.data.levels import Levels
from energy_pipeline.forecasting.training import archive
from energy_pipeline.forecasting.training.fitting import load_hindcast
from energy_pipeline.forecasting.training.forecaster import OutOfFoldPredictions
from energy_pipeline.hashing import digest

MAX_ROWS, MIN_ROWS = 20_000, 100


def joint_errors(model_files: Sequence[Path], levels: Levels, cache: Path) -> ErrorForest | None:
    """The error model of the total of these models' series. None if their hindcasts share too few rows.

    It is the same for every issue of a cutoff, so it is kept in the file `cache` until the models change.
    """
    if len(model_files) < 2:
        return None
    inputs = digest([(file.name, file.stat().st_mtime_ns) for file in model_files], levels)
    with suppress(InputError):
        stored_inputs, forest = archive.load(cache)
        if stored_inputs == inputs:
            return forest
    forest = _fit([hindcast for file in model_files if (hindcast := load_hindcast(file))], levels)
    archive.save(cache, (inputs, forest))
    return forest


def _fit(hindcasts: Sequence[OutOfFoldPredictions], levels: Levels) -> ErrorForest | None:
    """Fits the total's error on the hindcast rows that most parts share. None if there are too few."""
    if len(hindcasts) < 2:
        return None
    keyed = [hindcast.issued * 2**24 + (hindcast.starts - hindcast.issued) for hindcast in hindcasts]
    keys, row = np.unique(np.concatenate(keyed), return_inverse=True)
    mean, error, width = (
        np.concatenate([getattr(t, name) for t in hindcasts]) for name in ("mean", "error", "width")
    )
    known = np.isfinite(error)
    present = np.bincount(row)
    total_width = np.sqrt(np.bincount(row, np.where(known, width, 0) ** 2))
    total_error = ratio(np.bincount(row, np.where(known, error, 0)).astype(float), total_width)
    total_mean = np.bincount(row, mean) * len(hindcasts) / present
    kept = np.flatnonzero((present >= 0.8 * present.max()) & np.isfinite(total_error))
    kept = kept[sample_rows(keys[kept], MAX_ROWS)]
    if len(kept) < MIN_ROWS:
        return None
    issued = keys[kept] // 2**24
    starts = issued + keys[kept] % 2**24
    repeats = len(kept) / len(np.unique(starts))
    return ErrorForest.fit(
        total_cases(total_mean[kept], issued, starts), total_error[kept], levels.all, repeats
    )


def total_cases(mean: Floats, issued: Ints, starts: Ints) -> Floats:
    """The predictors of a total's error: its level, the horizon and the time of day."""
    return np.column_stack([mean, (starts - issued) / HOUR_SECONDS, starts % DAY_SECONDS / HOUR_SECONDS])
