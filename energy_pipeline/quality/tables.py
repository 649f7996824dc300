"""Arrays as the columns of warehouse tables."""

import numpy as np
import pyarrow as pa

from energy_pipeline.quality.reasons import REASONS
from energy_pipeline.quality.rows import ALWAYS, NEVER
from energy_pipeline.quality.track import UNMASKED, Track


def times(microseconds: np.ndarray) -> pa.Array:
    missing = (microseconds == NEVER) | (microseconds == ALWAYS)
    return pa.array(microseconds, pa.timestamp("us", "UTC"), mask=missing)


def reasons(codes: np.ndarray) -> pa.Array:
    return pa.array(list(REASONS)).take(pa.array(codes, mask=codes == UNMASKED))


def readings_table(series: str, quantity: str, track: Track) -> pa.Table:
    """A track as rows of core_readings."""
    return pa.table(
        {
            "series": pa.repeat(series, len(track)),
            "quantity": pa.repeat(quantity, len(track)),
            "starts_at": times(track.steps.start(track.number)),
            "value": pa.array(track.value, from_pandas=True),
            "clean_value": pa.array(track.clean, from_pandas=True),
            "mask_reason": reasons(track.reason),
            "known_at": times(track.known),
            "masked_at": times(track.masked),
            "repaired_at": times(track.repaired),
            "corrected_value": pa.array(track.corrected, from_pandas=True),
            "estimated": track.estimated,
        }
    )
