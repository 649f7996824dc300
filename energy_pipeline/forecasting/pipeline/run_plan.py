"""The series and cutoffs of a run, with hashes of their inputs that tell whether work is already done."""

from collections import defaultdict
from dataclasses import dataclass, field

import pandas as pd

from energy_pipeline.forecasting.data.feeds import Feed
from energy_pipeline.forecasting.pipeline.refits import RefitSchedule
from energy_pipeline.forecasting.pipeline.scratch import ScratchFolder
from energy_pipeline.project import Project
from energy_pipeline.quality import weather
from energy_pipeline.quality.masks import readings as masks
from energy_pipeline.site.clock import Month
from energy_pipeline.site.scope import Scope
from energy_pipeline.site.series import Kind
from energy_pipeline.upstream import MissingUpstreamError
from energy_pipeline.warehouse.database import scalar
from energy_pipeline.warehouse.records import finished_with


@dataclass(frozen=True)
class ModelledSeries:
    """A series that gets a model."""

    name: str
    kind: Kind
    parent: str | None


@dataclass
class Refit:
    """A later cutoff, for young series alone."""

    cutoff: int
    series: frozenset[str]
    at_cutoff: dict[str, str] = field(default_factory=dict)  # hashes of those with readings by then
    weather_at_cutoff: str = ""


@dataclass
class CutoffPeriod:
    """The issues of one forecast that share their models."""

    forecast: str
    month: Month
    cutoff: int
    issues: pd.DatetimeIndex
    refit: Refit | None = None
    at_cutoff: dict[str, str] = field(default_factory=dict)  # hashes of the series with readings by then
    at_end: dict[str, str] = field(default_factory=dict)  # the same, at the last issue
    weather_at_cutoff: str = ""
    weather_at_end: str = ""

    @property
    def cutoffs(self) -> list[int]:
        return [self.cutoff, *([self.refit.cutoff] if self.refit else [])]


@dataclass(frozen=True)
class RunPlan:
    scratch: ScratchFolder
    scope: Scope
    series: list[ModelledSeries]
    periods: list[CutoffPeriod]
    refits: RefitSchedule
    start: int = 0  # of the timeline
    feed: Feed | None = None
    tested: frozenset[str] = frozenset()  # model files that are known to load
    made: frozenset[str] = frozenset()  # the forecasts whose single issue is there already
    readings: str = ""  # a hash of the readings as they were when the plan was made


def require_data(project: Project) -> None:
    """Raises unless the readings have been masked, and any weather resampled."""
    site = project.site
    with project.warehouse.reading() as db:
        is_awaited = site.live_sources and finished_with(db, masks.STAGE)  # it may have sent nothing yet
        if not (is_awaited or scalar(db, "select count(*) from core_versions")):
            raise MissingUpstreamError("core_readings", "There are no masked readings yet.")
        if (site.weather or site.open_meteo or site.regional) and not weather.has_run(db):
            raise MissingUpstreamError("core_weather", "The weather has not been resampled yet.")


def by_month(periods: list[CutoffPeriod]) -> dict[tuple[str, Month], list[CutoffPeriod]]:
    grouped = defaultdict(list)
    for period in periods:
        grouped[period.forecast, period.month].append(period)
    return dict(grouped)
