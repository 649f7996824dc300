"""Fitting a batch: files in, files out."""

from dataclasses import dataclass
from pathlib import Path

from energy_pipeline.forecast import archive
from energy_pipeline.forecast.effort import CROWD
from energy_pipeline.forecast.examples import Backdrop
from energy_pipeline.forecast.feeds import Upstream
from energy_pipeline.forecast.fitting import fit_group, load_fit, train_networks
from energy_pipeline.forecast.outlook import Outlook, Source, Track
from energy_pipeline.forecast.stage.cores import MOST_THREADS, processes, threads
from energy_pipeline.forecast.stage.desk import Desk, Surroundings
from energy_pipeline.forecast.stage.fit_orders import FitBatch, FitOrder, still_due
from energy_pipeline.progress import Progress


def needs_networks(batch: FitBatch) -> bool:
    return any(order.brief.lineup.has_networks for order in batch.orders)


def train_batch(batch: FitBatch) -> None:
    """Leaves each series' networks on the desk, where `fit_batch` enters them in the contest."""
    desk, surroundings = batch.desk, batch.desk.surroundings()
    orders = [order for order in batch.orders if order.brief.lineup.has_networks]
    progress = Progress("Training networks", sum(len(order.files) for order in orders))
    for order in orders:
        for backdrop in _backdrops(desk, order, surroundings, surroundings.known(order.cutoff, order.cutoff)):
            trained = train_networks(backdrop, order.brief)
            archive.save(_networks_file(desk, order.files[backdrop.history.name]), trained)
            progress.advance()


def fit_batch(batch: FitBatch) -> None:
    desk, surroundings = batch.desk, batch.desk.surroundings()
    due = still_due(desk, batch.orders)  # another run or worker may have begun it
    progress = Progress(f"Fitting models{batch.place}", sum(len(order.files) for order in due))
    for fed in (False, True):
        orders = [order for order in due if bool(order.upstream) == fed]
        # All that are fed at one cutoff are fed the same.
        cutoffs = {(order.forecast, order.cutoff): order for order in orders if fed}
        fit = Fitter(
            desk, surroundings, {key: _fed_tracks(desk, o, surroundings) for key, o in cutoffs.items()}
        )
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
    desk: Desk
    surroundings: Surroundings
    fed: dict[tuple[str, int], dict[Source, Track]]  # by forecast and cutoff

    def __call__(self, order: FitOrder, workers: int = 1) -> None:
        desk, known = self.desk, self.surroundings.known(order.cutoff, order.cutoff)
        outlook = known.plus(self.fed.get((order.forecast, order.cutoff), {}))
        backdrops = _backdrops(desk, order, self.surroundings, outlook)
        trained = order.files if order.brief.lineup.has_networks else {}
        networks = {name: archive.load(_networks_file(desk, file)) for name, file in trained.items()}
        with threads(workers) as each:
            fits = fit_group(backdrops, order.brief, networks, each)
            for file, fit in zip(order.files.values(), fits, strict=True):
                archive.save(desk.models / file, fit)


def _backdrops(desk: Desk, order: FitOrder, surroundings: Surroundings, outlook: Outlook) -> list[Backdrop]:
    histories = map(desk.history, order.files)
    return [
        Backdrop(surroundings.timeline, h, h.as_of(order.cutoff), outlook, order.cutoff) for h in histories
    ]


def _fed_tracks(desk: Desk, order: FitOrder, surroundings: Surroundings) -> dict[Source, Track]:
    """What the feed makes of the upstream's out-of-fold forecasts."""
    outlook, timeline = surroundings.known(order.cutoff, order.cutoff), surroundings.timeline
    if not surroundings.feed:
        return {}
    fitted = {name: load_fit(desk.models / file).forecaster for name, file in order.upstream.items()}
    forecasts = {name: forecaster.trail.track(timeline) for name, forecaster in fitted.items() if forecaster}
    histories = {name: desk.history(name) for name in order.upstream}
    return surroundings.feed(Upstream(order.cutoff, timeline, outlook, histories, forecasts))


def _networks_file(desk: Desk, model_file: str) -> Path:
    return desk.folder / "networks" / model_file
