"""From a chosen ensemble to a forecaster: its quantiles, how they widen, and the plant's availability."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from energy_pipeline.forecasting.calibration.drift import normalised_errors
from energy_pipeline.forecasting.calibration.error_forest import ErrorForest
from energy_pipeline.forecasting.calibration.quantile_blend import QuantileBlend
from energy_pipeline.forecasting.data.arrays import Floats, group_means, ratio, sample_rows
from energy_pipeline.forecasting.data.examples import BANDS, Examples
from energy_pipeline.forecasting.data.levels import Levels
from energy_pipeline.forecasting.features.demand import RESPONSE
from energy_pipeline.forecasting.models.quantile_network import QuantileNetwork
from energy_pipeline.forecasting.training.forecaster import Forecaster, OutOfFoldPredictions, error_predictors
from energy_pipeline.forecasting.training.model_selection import Ensemble, ModelSelection
from energy_pipeline.forecasting.training.preparation import Prepared

OUT_OF_FOLD_ROWS, LEAN_OUT_OF_FOLD_ROWS = 20_000, 4_000
PROBE_ROWS = 2_000
MIN_WIDENING = 1.15
OUTAGE_DAYS = 3  # stops on more days in a row are one outage, which says nothing of the days after it


def calibrated(
    prepared: Prepared,
    selection: ModelSelection,
    levels: Levels,
    network: tuple[QuantileNetwork, Floats] | None,
    *,
    blended: bool,
    lean: bool,
    feeds: bool,
) -> tuple[Forecaster, Callable[[], Floats]]:
    """Also returns a function for the out-of-fold quantiles of the usable rows, in the series' own unit."""
    examples, usable, out_of_fold = prepared.examples, prepared.examples.weight > 0, selection.out_of_fold
    rows, error = examples[usable], (examples.y - out_of_fold)[usable]
    cases, blend = error_predictors(examples, out_of_fold, blended=blended), None
    if blended:
        by_row, network = (
            np.zeros((len(examples), len(levels.all))),
            network and (network[0], network[1][usable]),
        )
        forest, blend, by_row[usable] = QuantileBlend.fit(
            rows, out_of_fold[usable], cases[usable], network, levels
        )
    else:
        forest = ErrorForest.fit(cases[usable], error, levels.all, rows.repeats, lean=lean)

    def offsets_of(chosen: np.ndarray) -> Floats:
        return by_row[chosen] if blended else forest(cases[chosen])

    def quantiles() -> Floats:
        return rows.anchor[:, None] + rows.scale[:, None] * (out_of_fold[usable, None] + offsets_of(usable))

    size = len(examples) if feeds else LEAN_OUT_OF_FOLD_ROWS if lean else OUT_OF_FOLD_ROWS
    drawn = sample_rows(examples.issued, size)
    sample, prediction, offsets = examples[drawn], out_of_fold[drawn], offsets_of(drawn)
    sample_error = np.where(sample.weight > 0, sample.y - prediction, np.nan)
    hindcast = OutOfFoldPredictions(
        sample.issued,
        sample.context.timeline.time(sample.target),
        mean=(sample.anchor + sample.scale * prediction).astype(np.float32),
        error=(sample.scale * sample_error).astype(np.float32),
        width=(sample.scale * levels.width(offsets)).astype(np.float32),
    )
    miss = normalised_errors(sample_error, offsets, levels)
    squared = group_means(rows.band, error**2, BANDS)
    forecaster = Forecaster(
        prepared.encoder,
        examples.names,
        prepared.fill,
        selection.ensemble,
        forest,
        mean_normalised_error=float(np.nansum(miss) / max(np.isfinite(miss).sum(), 1)),
        without_readings=_widening_without(prepared.readings, prepared, selection.ensemble, squared),
        without_weather=_widening_without(prepared.weather, prepared, selection.ensemble, squared),
        availability=_availability(examples, out_of_fold),
        lowest=min(0.0, float(np.nanquantile(examples.context.values, 0.001))),
        hindcast=hindcast,
        lean=lean,
        blend=blend,
    )
    return forecaster, quantiles


def _widening_without(
    columns: Sequence[str], prepared: Prepared, ensemble: Ensemble, squared: Floats
) -> Floats:
    """By band, how much the error grows when these columns are unknown."""
    examples = prepared.examples
    probe = examples[sample_rows(examples.issued, PROBE_ROWS)]
    blanked = replace(probe, x=np.where(np.isin(probe.names, columns), prepared.fill, probe.x))
    shift, usable = ensemble.predict(probe) - ensemble.predict(blanked), probe.weight > 0
    if RESPONSE in columns:  # it is in the anchor too
        shift += probe.column(RESPONSE)
    added = group_means(probe.band[usable], shift[usable] ** 2, BANDS)
    return np.fmax(np.sqrt(1 + ratio(added, squared)), MIN_WIDENING)


def _availability(examples: Examples, out_of_fold: Floats) -> float:
    """Delivered energy over potential energy. The rest was lost to short stops, which will come again."""
    context = examples.context
    stops = context.history.stopped_as_of(context.cutoff)
    days = np.unique(context.timeline.date[stops])
    _, spell, lengths = np.unique(days - np.arange(len(days)), return_inverse=True, return_counts=True)
    short = np.isin(context.timeline.date[stops], days[lengths[spell] <= OUTAGE_DAYS])
    stopped = np.isin(examples.target, stops[short])
    possible = np.maximum(examples.anchor + examples.scale * out_of_fold, 0)
    lost = np.maximum(possible - context.history.measured[examples.target], 0)[stopped].sum()
    return float(1 - lost / max(possible[stopped | (examples.weight > 0)].sum(), 1e-9))
