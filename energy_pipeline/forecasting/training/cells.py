"""What serves each cell of a fitted model, for `core_models.cells`."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from energy_pipeline.forecasting.data.examples import BAND_HOURS, BANDS
from energy_pipeline.forecasting.models.per_cell import PerCell
from energy_pipeline.forecasting.training.forecaster import Fit

CELLS = pa.list_(
    pa.struct(
        {
            "cluster": pa.int32(),
            "hours_from": pa.int32(),
            "hours_to": pa.int32(),
            "model": pa.string(),
            "weights": pa.map_(pa.string(), pa.float64()),
            "hyperparameters": pa.string(),
        }
    )
)


def described_cells(fit: Fit) -> Iterator[dict[str, Any]]:
    if not (forecaster := fit.forecaster):
        return
    ensemble, edges = forecaster.ensemble, (0, *BAND_HOURS, None)
    for cell in fit.summary.cells:
        used = [
            (member, w) for member, w in zip(ensemble.members, ensemble.weights[cell], strict=True) if w > 0
        ]
        weights = {member.name: float(weight) for member, weight in used}
        for name, share in forecaster.series_shares.items():
            weights = {other: weight * (1 - share) for other, weight in weights.items()} | {name: share}
        chosen = [
            f"{member.name}: {member.estimator.hyperparameters_of(cell)}"
            for member, _ in used
            if isinstance(member.estimator, PerCell)
        ]
        yield {
            "cluster": cell // BANDS,
            "hours_from": edges[cell % BANDS],
            "hours_to": edges[cell % BANDS + 1],
            "model": ensemble.winners[cell],
            "weights": {name: weight for name, weight in weights.items() if weight > 0},
            "hyperparameters": "; ".join(chosen) or None,
        }
