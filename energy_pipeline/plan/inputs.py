"""What is known at an issue of the time that it forecasts, and of the day after: forecasts and prices."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from datetime import timedelta
from typing import Self

import numpy as np
import pandas as pd

from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS
from energy_pipeline.forecasting.data.weather import WeatherForecasts
from energy_pipeline.plan.horizon import seconds_of, times_of
from energy_pipeline.plan.prices import PriceList
from energy_pipeline.plan.spread import Spread, correlation, margins, scenario_errors
from energy_pipeline.site.clock import midnight
from energy_pipeline.site.plan import PlanSettings
from energy_pipeline.site.series import TOTALS
from energy_pipeline.site.settings import Site

COLUMNS = ["demand_kw", "lower_kw", "upper_kw", "controllable_kw", "generation_kw", "curtailable_kw"]
SCENARIOS = 8  # by default, for batteries alone with cost as the only aim: see docs/plan-method.md
NO_PAIRS = pd.DataFrame(columns=["series", "known_at", "product", "square"])


@dataclass(frozen=True)
class Forecasts:
    """What plans are made from, for one or more issues."""

    # With issued_at, starts_at and COLUMNS. For margins and scenarios also levels, and the quantiles less the
    # mean as demand_offsets and generation_offsets.
    rows: pd.DataFrame
    weather: WeatherForecasts = field(default_factory=WeatherForecasts)  # its intervals are epoch minutes
    error_pairs: pd.DataFrame = field(default_factory=lambda: NO_PAIRS)


@dataclass(frozen=True)
class PlanInputs:
    """Arrays have a value for each interval, in kW unless they say otherwise, and NaN where it is unknown."""

    issued_at: pd.Timestamp
    span_start: int  # of the plan that is issued with this forecast
    count: int  # of the intervals that are forecast. The rest are the hours of the day after
    edges: np.ndarray
    demand: np.ndarray
    lower: np.ndarray  # the bounds on the shifted demand
    upper: np.ndarray
    generation: np.ndarray
    curtailable: np.ndarray
    import_price: np.ndarray
    export_price: np.ndarray
    guessed: np.ndarray  # whether a spot price was not known yet
    outside: np.ndarray  # °C
    import_margin: np.ndarray
    export_margin: np.ndarray
    errors: np.ndarray  # with a column for each scenario

    @property
    def end(self) -> int:
        return int(self.edges[self.count])

    def since(self, moment: int) -> Self:
        """From a moment before its end on. The interval that holds it is cut short."""
        first = max(int(np.searchsorted(self.edges, moment, "right")) - 1, 0)
        arrays = {f.name: getattr(self, f.name)[first:] for f in fields(self) if f.type is np.ndarray}
        arrays["edges"] = np.maximum(arrays["edges"], moment)
        return replace(self, count=self.count - first, **arrays)

    def priced(self, prices: PriceList, moment: pd.Timestamp) -> Self:
        """With the prices as they were known at that moment."""
        site, starts = prices.site, self.edges[: self.count]
        later = np.arange(self.end, self.edges[-1], site.grid.seconds)
        starts = np.append(starts - (starts - site.grid.origin) % site.grid.seconds, later)
        known, guessed = prices.expected(times_of(starts), moment)
        buy, sell, guessed = (
            np.append(each[: self.count], hourly(each[self.count :], site))
            for each in (known.import_, known.export, guessed & bool(site.spot))
        )
        return replace(self, import_price=buy, export_price=sell, guessed=guessed > 0)


def plan_inputs(prices: PriceList, forecasts: Forecasts) -> Iterator[PlanInputs]:
    """For each issue, from its time on. The day after repeats the last day that is forecast."""
    site, rows = prices.site, forecasts.rows
    if rows.empty:
        return
    assert site.plan
    by_issue, step = rows.groupby("issued_at").indices, site.grid.seconds
    issues, starts = pd.DatetimeIndex(list(by_issue)), seconds_of(rows.starts_at)
    values = rows[COLUMNS].to_numpy(float)
    for issue, *span in zip(issues, *map(seconds_of, plan_spans(site, issues)), strict=True):
        first, span_start, end = (t + (site.grid.origin - t) % step for t in (int(issue.timestamp()), *span))
        own = by_issue[issue][(first <= starts[by_issue[issue]]) & (starts[by_issue[issue]] < end)]
        count, places = (end - first) // step, (starts[own] - first) // step
        later = np.arange(1, 25 if site.plan.all_devices else 1) * HOUR_SECONDS
        edges = np.append(first + step * np.arange(count + 1), end + later)
        columns = np.full((count, len(COLUMNS)), np.nan)
        columns[places] = values[own]
        demand, lower, upper, controllable, generation, curtailable = with_day_after(columns, site).T
        lower, upper = shifting_bounds(site.plan, demand, lower, upper, np.nan_to_num(controllable))
        lower[count:] = upper[count:] = demand[count:]
        unknown = np.full(len(demand), np.nan)
        yield PlanInputs(
            *(issue, int(span_start), int(count), edges, demand, lower, upper, generation),
            *(np.nan_to_num(curtailable), unknown, unknown, unknown),
            outside_temperature(forecasts.weather, site, edges, issue),
            *_uncertainty(site, forecasts, issue, rows.iloc[own], places, edges),
        ).priced(prices, issue)


def plan_spans(site: Site, issues: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """When each issue's plan starts, and when it ends."""
    assert site.plan
    forecast, zone = site.forecasts[site.plan.forecast], site.timezone
    if forecast.horizon != "tomorrow":
        return issues, forecast.ends(issues, zone)
    tomorrows = [midnight(day + timedelta(days=1), zone) for day in issues.tz_convert(zone).date]
    return pd.DatetimeIndex(tomorrows), forecast.ends(issues, zone)


def hourly(values: np.ndarray, site: Site) -> np.ndarray:
    """The means of whole hours of the site's intervals."""
    steps = HOUR_SECONDS // site.grid.seconds
    return values.reshape(len(values) // steps, steps, *values.shape[1:]).mean(axis=1)


def with_day_after(values: np.ndarray, site: Site) -> np.ndarray:
    """Only devices can carry energy into that day, so a site without any does not look at it."""
    if not (site.plan and site.plan.all_devices):
        return values
    day = DAY_SECONDS // site.grid.seconds
    return np.concatenate([values, hourly(np.resize(values[-day:], (day, *values.shape[1:])), site)])


def outside_temperature(
    weather: WeatherForecasts, site: Site, edges: np.ndarray, moment: pd.Timestamp
) -> np.ndarray:
    """As forecast at that moment. Where the weather ends, its last day goes on."""
    minutes = (edges[:-1] - (edges[:-1] - site.grid.origin) % site.grid.seconds) // 60
    found = np.full(len(minutes), np.nan)
    for days in range(4) if weather.vintages else ():
        if (missing := np.isnan(found)).any():
            at = np.full(missing.sum(), int(moment.timestamp()))
            found[missing] = weather.at("", "temperature", minutes[missing] - days * DAY_SECONDS // 60, at)
    known = ~np.isnan(found)
    return np.interp(minutes, minutes[known], found[known]) if known.any() else found


def shifting_bounds(
    plan: PlanSettings, demand: np.ndarray, lower: np.ndarray, upper: np.ndarray, controllable: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The prediction interval, narrowed by `plan.flexibility`, and widened if needed to contain the mean."""
    if plan.flexibility == "controllable":
        lower = np.maximum(lower, demand - controllable)
    elif plan.flexibility != "interval":
        room = plan.flexibility * np.abs(demand)
        lower, upper = np.maximum(lower, demand - room), np.minimum(upper, demand + room)
    return np.fmin(lower, demand), np.fmax(upper, demand)


def scenario_count(site: Site) -> int:
    """Only a battery can answer a scenario, and only cost is counted in one."""
    assert site.plan
    if not (site.plan.has_battery and site.tariff and site.plan.weights.cost):
        return 0
    if site.plan.scenarios is not None:
        return site.plan.scenarios
    has_other_aims = site.plan.weights.renewables or site.plan.weights.stability
    has_other_devices = any(device.kind != "battery" for device in site.plan.devices.values())
    return 0 if has_other_aims or has_other_devices else SCENARIOS


def uses_spread(site: Site) -> bool:
    limits = (site.tariff.import_limit_kw, site.tariff.export_limit_kw) if site.tariff else ()
    return scenario_count(site) > 0 or any(limit is not None for limit in limits)


def _uncertainty(
    site: Site,
    forecasts: Forecasts,
    issue: pd.Timestamp,
    rows: pd.DataFrame,
    places: np.ndarray,
    edges: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The margins for import and export, and the scenarios."""
    assert site.plan
    length = len(edges) - 1
    if "levels" not in rows or rows.empty:
        return np.zeros(length), np.zeros(length), np.zeros((length, 0))
    levels, spreads = np.asarray(rows.levels.iloc[0]), []
    for name in ("demand_offsets", "generation_offsets"):
        offsets = np.zeros((length - 24 * bool(site.plan.all_devices), len(levels)))
        if (known := rows[name].notna().to_numpy()).any():
            offsets[places[known]] = np.stack(rows[name].to_numpy()[known])
        spreads.append(Spread.of(levels, with_day_after(offsets, site)))
    demand, generation = spreads
    errors = np.zeros((length, 0))
    if count := scenario_count(site):
        correlations = [correlation(forecasts.error_pairs, total, issue) for total in TOTALS]
        days = (edges[:-1] + site.grid.offset) // DAY_SECONDS
        errors = scenario_errors(spreads, correlations, np.diff(edges) / HOUR_SECONDS, days, count)
    return *margins(demand, generation, site.plan.confidence), errors
