"""Masking runs of readings, from the time at which the evidence was complete."""

import numpy as np

from energy_pipeline.quality.baselines import Runs
from energy_pipeline.quality.masks.gridded import Mask
from energy_pipeline.quality.rows import NEVER


def times_at(clock: np.ndarray, index: np.ndarray) -> np.ndarray:
    """When the readings at `index` were known; NEVER for those that have not come."""
    return np.append(clock, NEVER).take(index, mode="clip")


def mask_runs(
    runs: Runs,
    reason: str,
    suspect: np.ndarray,
    evidence: np.ndarray,
    clock: np.ndarray,
    counted: np.ndarray | bool = True,
) -> Mask:
    """Masks the `suspect` readings of each run that holds `evidence` of a fault.

    A reading is masked from the `clock` time of its run's first evidence, or from its own if that is
    later. It is settled once it is masked or its run has ended. `counted` is true in the runs that the rule
    looks at.
    """
    linked = counted & ~runs.opens
    index, never = np.arange(len(clock)), len(clock)
    if not evidence.any():
        return Mask.clear(reason, times_at(clock, np.where(suspect, runs.after, index)), linked)
    confirmed = np.minimum.reduceat(np.where(evidence, index, never), runs.firsts)[runs.run]
    masked = np.where(suspect, np.maximum(confirmed, index), never)
    settled = np.where(suspect, np.minimum(masked, runs.after), index)
    return Mask(reason, times_at(clock, masked), times_at(clock, settled), linked)
