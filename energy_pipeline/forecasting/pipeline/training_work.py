"""Fitting a batch: files in, files out."""

from dataclasses import dataclass
from functools import partial

from energy_pipeline.forecasting.data.feeds import Upstream
from energy_pipeline.forecasting.data.weather import Vintages, WeatherKey
from energy_pipeline.forecasting.pipeline.cores import MAX_THREADS, processes, threads
from energy_pipeline.forecasting.pipeline.scratch import ScratchFolder, SharedInputs
from energy_pipeline.forecasting.pipeline.training_tasks import TrainingBatch, TrainingTask, still_due
from energy_pipeline.forecasting.prediction.series_forecasts import SeriesForecaster
from energy_pipeline.forecasting.training import archive
from energy_pipeline.forecasting.training.candidates import LEAN_ABOVE_SERIES
from energy_pipeline.forecasting.training.fitting import fit_group, load_fit, train_networks
from energy_pipeline.progress import Progress


def needs_networks(batch: TrainingBatch) -> bool:
    return any(task.config.candidates.has_networks for task in batch.tasks)


def train_batch(batch: TrainingBatch) -> None:
    """Saves each series' networks and trials of series models in the scratch folder, for `fit_batch`."""
    scratch, shared = batch.scratch, batch.scratch.shared()
    tasks = [task for task in batch.tasks if task.config.candidates.has_networks]
    progress = Progress("Training networks", sum(len(task.files) for task in tasks))
    with threads() as each:
        for task in tasks:
            sources = task.config.candidates.series_models
            asked = [SeriesForecaster(s, scratch, shared.timeline, shared.weather_forecasts) for s in sources]
            for name, file in task.files.items():
                context = task.context(name, scratch, shared, shared.known(task.cutoff, task.cutoff))
                tried = {ask.source.name: partial(ask, context.history, each=each) for ask in asked}
                scratch.save(
                    ("networks", file), train_networks(context, task.config, task.clusters[name], tried)
                )
                progress.advance()


def fit_batch(batch: TrainingBatch) -> None:
    """Selects and fits each series' model, and writes its file."""
    scratch, shared = batch.scratch, batch.scratch.shared()
    due = still_due(scratch, batch.tasks)  # another run or worker may have begun it
    progress = Progress(f"Fitting models{batch.label}", sum(len(task.files) for task in due))
    for fed in (False, True):
        tasks = [task for task in due if bool(task.upstream) == fed]
        # Every fed task of a cutoff gets the same extra features, so they are computed once.
        cutoffs = {(task.forecast, task.cutoff): task for task in tasks if fed}
        fit = Fitter(scratch, shared, {key: _fed_features(scratch, o, shared) for key, o in cutoffs.items()})
        # Single series run in parallel. A pool gets all the threads to itself, which also bounds the memory.
        alone = [task for task in tasks if len(task.files) == 1]
        with processes() if len(alone) > LEAN_ABOVE_SERIES else threads() as each:
            for _ in each(fit, alone):
                progress.advance()
        for task in tasks:
            if len(task.files) > 1:
                fit(task, MAX_THREADS)
                progress.advance(len(task.files))


@dataclass(frozen=True)
class Fitter:
    scratch: ScratchFolder
    shared: SharedInputs
    fed: dict[tuple[str, int], dict[WeatherKey, Vintages]]  # by forecast and cutoff

    def __call__(self, task: TrainingTask, workers: int = 1) -> None:
        scratch, known = self.scratch, self.shared.known(task.cutoff, task.cutoff)
        weather_forecasts = known.plus(self.fed.get((task.forecast, task.cutoff), {}))
        contexts = [task.context(name, scratch, self.shared, weather_forecasts) for name in task.files]
        trained = task.files if task.config.candidates.has_networks else {}
        networks = {name: scratch.load(("networks", file)) for name, file in trained.items()}
        with threads(workers) as each:
            fits = fit_group(
                contexts, task.config, [task.clusters[name] for name in task.files], networks, each
            )
            for file, fit in zip(task.files.values(), fits, strict=True):
                archive.save(scratch.models / file, fit)


def _fed_features(
    scratch: ScratchFolder, task: TrainingTask, shared: SharedInputs
) -> dict[WeatherKey, Vintages]:
    """The features that the feed derives from the upstream series' out-of-fold predictions."""
    weather_forecasts, timeline = shared.known(task.cutoff, task.cutoff), shared.timeline
    if not shared.feed:
        return {}
    fitted = {name: load_fit(scratch.models / file).forecaster for name, file in task.upstream.items()}
    forecasts = {
        name: forecaster.hindcast.as_vintages(timeline) for name, forecaster in fitted.items() if forecaster
    }
    histories = {name: scratch.history(name) for name in task.upstream}
    return shared.feed(Upstream(task.cutoff, timeline, weather_forecasts, histories, forecasts))
