"""Fitting a batch: files in, files out."""

from dataclasses import dataclass
from pathlib import Path

from energy_pipeline.forecast.data.examples import ForecastContext
from energy_pipeline.forecast.data.feeds import Upstream
from energy_pipeline.forecast.data.weather import Vintages, WeatherForecasts, WeatherKey
from energy_pipeline.forecast.pipeline.cores import MOST_THREADS, processes, threads
from energy_pipeline.forecast.pipeline.scratch import ScratchFolder, SharedInputs
from energy_pipeline.forecast.pipeline.training_tasks import TrainingBatch, TrainingTask, still_due
from energy_pipeline.forecast.training import archive
from energy_pipeline.forecast.training.candidates import CROWD
from energy_pipeline.forecast.training.fitting import fit_group, load_fit, train_networks
from energy_pipeline.progress import Progress


def needs_networks(batch: TrainingBatch) -> bool:
    return any(order.config.candidates.has_networks for order in batch.orders)


def train_batch(batch: TrainingBatch) -> None:
    """Leaves each series' networks on the desk, where `fit_batch` enters them in the contest."""
    scratch, shared = batch.scratch, batch.scratch.shared()
    orders = [order for order in batch.orders if order.config.candidates.has_networks]
    progress = Progress("Training networks", sum(len(order.files) for order in orders))
    for order in orders:
        for context in _contexts(scratch, order, shared, shared.known(order.cutoff, order.cutoff)):
            trained = train_networks(context, order.config)
            archive.save(_networks_file(scratch, order.files[context.history.name]), trained)
            progress.advance()


def fit_batch(batch: TrainingBatch) -> None:
    scratch, shared = batch.scratch, batch.scratch.shared()
    due = still_due(scratch, batch.orders)  # another run or worker may have begun it
    progress = Progress(f"Fitting models{batch.place}", sum(len(order.files) for order in due))
    for fed in (False, True):
        orders = [order for order in due if bool(order.upstream) == fed]
        # All that are fed at one cutoff are fed the same.
        cutoffs = {(order.forecast, order.cutoff): order for order in orders if fed}
        fit = Fitter(scratch, shared, {key: _fed_tracks(scratch, o, shared) for key, o in cutoffs.items()})
        # Lone series run side by side. A pool has the threads to itself, which also bounds the memory.
        alone = [order for order in orders if len(order.files) == 1]
        with processes() if len(alone) > CROWD else threads() as each:
            for _ in each(fit, alone):
                progress.advance()
        for order in orders:
            if len(order.files) > 1:
                fit(order, MOST_THREADS)
                progress.advance(len(order.files))


@dataclass(frozen=True)
class Fitter:
    scratch: ScratchFolder
    shared: SharedInputs
    fed: dict[tuple[str, int], dict[WeatherKey, Vintages]]  # by forecast and cutoff

    def __call__(self, order: TrainingTask, workers: int = 1) -> None:
        scratch, known = self.scratch, self.shared.known(order.cutoff, order.cutoff)
        weather_forecasts = known.plus(self.fed.get((order.forecast, order.cutoff), {}))
        contexts = _contexts(scratch, order, self.shared, weather_forecasts)
        trained = order.files if order.config.candidates.has_networks else {}
        networks = {name: archive.load(_networks_file(scratch, file)) for name, file in trained.items()}
        with threads(workers) as each:
            fits = fit_group(contexts, order.config, networks, each)
            for file, fit in zip(order.files.values(), fits, strict=True):
                archive.save(scratch.models / file, fit)


def _contexts(
    scratch: ScratchFolder, order: TrainingTask, shared: SharedInputs, weather_forecasts: WeatherForecasts
) -> list[ForecastContext]:
    histories = map(scratch.history, order.files)
    return [
        ForecastContext(shared.timeline, h, h.as_of(order.cutoff), weather_forecasts, order.cutoff)
        for h in histories
    ]


def _fed_tracks(
    scratch: ScratchFolder, order: TrainingTask, shared: SharedInputs
) -> dict[WeatherKey, Vintages]:
    """What the feed makes of the upstream's out-of-fold forecasts."""
    weather_forecasts, timeline = shared.known(order.cutoff, order.cutoff), shared.timeline
    if not shared.feed:
        return {}
    fitted = {name: load_fit(scratch.models / file).forecaster for name, file in order.upstream.items()}
    forecasts = {
        name: forecaster.hindcast.track(timeline) for name, forecaster in fitted.items() if forecaster
    }
    histories = {name: scratch.history(name) for name in order.upstream}
    return shared.feed(Upstream(order.cutoff, timeline, weather_forecasts, histories, forecasts))


def _networks_file(scratch: ScratchFolder, model_file: str) -> Path:
    return scratch.folder / "networks" / model_file
