"""What is known at each issue about the span that it plans: forecasts, bounds on shifting, and prices."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from energy_pipeline.plan.prices import PriceList, Prices
from energy_pipeline.site.clock import midnight
from energy_pipeline.site.plan import PlanSettings
from energy_pipeline.site.series import TOTALS
from energy_pipeline.site.settings import Site

COLUMNS = ["demand_kw", "lower_kw", "upper_kw", "controllable_kw", "generation_kw"]

NO_GENERATION = "Generation has no forecast, so plans count it as zero."
NO_TARIFF = "There is no tariff, so plans leave cost out."
GUESSED_PRICES = (
    "Some spot prices were not known when a plan was issued, so it took the latest known day's. "
    "The next run after they have come plans again."
)
GUESSED_LAST_HOUR = (
    "The spot prices of a plan's last hour come with the next auction, so it took the latest known day's."
)


@dataclass(frozen=True)
class PlanInputs:
    """One plan's inputs. Arrays are kW by interval; `lower` and `upper` bound the shifted demand."""

    issued_at: pd.Timestamp
    starts: pd.DatetimeIndex
    demand: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    generation: np.ndarray
    prices: Prices
    lacking: str | None = None  # the missing input that prevents a plan, as a sentence
    warnings: tuple[str, ...] = ()


def plan_inputs(
    site: Site,
    plan: PlanSettings,
    forecasts: pd.DataFrame,
    prices: PriceList,
    again_at: pd.Timestamp | None = None,
) -> Iterator[PlanInputs]:
    """The inputs for each issue in `forecasts`, which has the columns issued_at, starts_at and COLUMNS.

    With `again_at`, they are for a plan that is issued then, for what is left of the span.
    """
    if forecasts.empty:
        return
    by_issue = forecasts.groupby("issued_at").indices
    issues = pd.DatetimeIndex(list(by_issue))
    firsts, ends = _spans(site, plan, issues)
    firsts = firsts.where(firsts >= again_at, again_at) if again_at else firsts
    times = site.grid.starts(issues[0], ends[-1])
    values, places = forecasts[COLUMNS].to_numpy(float), times.searchsorted(forecasts.starts_at)
    fixed = None if site.tariff and site.tariff.spot else prices.final(times)
    for issue, first, end in zip(issues, times.searchsorted(firsts), times.searchsorted(ends), strict=True):
        rows, span = by_issue[issue], slice(first, end)
        rows = rows[(first <= places[rows]) & (places[rows] < end)]
        columns = np.full((len(COLUMNS), end - first), np.nan)
        columns[:, places[rows] - first] = values[rows].T
        moment, guessed = again_at or issue, np.zeros(0, bool)
        expected, guessed = (
            (fixed.grid_prices(span), guessed) if fixed else prices.expected(times[span], moment)
        )
        yield _issue_inputs(site, plan, moment, times[span], columns, expected, guessed)


def _spans(
    site: Site, plan: PlanSettings, issues: pd.DatetimeIndex
) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """When each issue's plan starts, and when it ends."""
    forecast, zone = site.forecasts[plan.forecast], site.timezone
    if forecast.horizon != "tomorrow":
        return issues, forecast.ends(issues, zone)
    tomorrows = [midnight(day + timedelta(days=1), zone) for day in issues.tz_convert(zone).date]
    return pd.DatetimeIndex(tomorrows), forecast.ends(issues, zone)


def _issue_inputs(
    site: Site,
    plan: PlanSettings,
    issue: pd.Timestamp,
    starts: pd.DatetimeIndex,
    columns: np.ndarray,
    prices: Prices,
    guessed: np.ndarray,
) -> PlanInputs:
    demand, lower, upper, controllable, generation = np.nan_to_num(columns)
    no_demand, *_, no_generation = np.isnan(columns).any(axis=1)
    lacking = prices.describe_gap(starts, site.timezone)
    if no_demand and has_total(site, "total_demand"):
        lacking = "total demand has no forecast for all of this time."
    is_guess = guessed.any() and (guessed.all() or guessed[: -(timedelta(hours=1) // site.step)].any())
    applicable = {
        NO_GENERATION: no_generation and has_total(site, "total_generation"),
        NO_TARIFF: site.tariff is None and plan.weights.cost and "weights" in plan.model_fields_set,
        GUESSED_PRICES: is_guess,
        GUESSED_LAST_HOUR: guessed.any() and not is_guess,
    }
    bounds = shifting_bounds(plan, demand, lower, upper, controllable)
    warnings = tuple(message for message, holds in applicable.items() if holds)
    return PlanInputs(issue, starts, demand, *bounds, generation, prices, lacking, warnings)


def shifting_bounds(
    plan: PlanSettings, demand: np.ndarray, lower: np.ndarray, upper: np.ndarray, controllable: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The prediction interval, narrowed by `plan.flexibility`, and widened if needed to contain the mean."""
    if plan.flexibility == "controllable":
        lower = np.maximum(lower, demand - controllable)
    elif plan.flexibility != "interval":
        room = plan.flexibility * np.abs(demand)
        lower, upper = np.maximum(lower, demand - room), np.minimum(upper, demand + room)
    return np.minimum(lower, demand), np.maximum(upper, demand)


def has_total(site: Site, total: str) -> bool:
    return any(series.kind in TOTALS[total] for series in site.series.values())
