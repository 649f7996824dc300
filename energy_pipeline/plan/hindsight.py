"""Which time of a month's plans can be replayed, and the rows that their replay gives."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from energy_pipeline.durations import DAY
from energy_pipeline.forecasting.pipeline.cores import processes
from energy_pipeline.plan import measured, queries
from energy_pipeline.plan.horizon import seconds_of, times_of
from energy_pipeline.plan.inputs import Forecasts, PlanInputs, outside_temperature, plan_inputs, plan_spans
from energy_pipeline.plan.issues import next_planned_issue
from energy_pipeline.plan.meters import Meters
from energy_pipeline.plan.planner import Planner
from energy_pipeline.plan.prices import PriceList
from energy_pipeline.plan.replay import Replay
from energy_pipeline.plan.solved_before import SolvedBefore
from energy_pipeline.site.clock import Month, midnight
from energy_pipeline.site.devices import Battery
from energy_pipeline.warehouse.database import Connection

TABLES = ("out_plan_hindsight", "out_plan_replay")
MANY_DAYS = 45  # from which starting a process for each core pays
FORESIGHT = {
    "foresight_shift_kw": ("foresight", "shift_kw"),
    "foresight_battery_kw": ("foresight", "battery_kw"),
    "foresight_battery_alone_kw": ("foresight_battery", "battery_kw"),
}


class Replayed(NamedTuple):
    tables: dict[str, pd.DataFrame]  # some of TABLES
    solver: SolvedBefore


@dataclass(frozen=True)
class Period:
    """From the start of a month's first plan to that of the next month's, as far as whole days are read."""

    month: Month
    issues: pd.DatetimeIndex
    readings: pd.DataFrame  # by interval start: see measured.actuals

    @classmethod
    def of(cls, db: Connection, meters: Meters, month: Month, issues: pd.DatetimeIndex) -> Self | None:
        site, zone = meters.site, meters.site.timezone
        if issues.empty or not meters.are_all_measured:
            return None
        firsts, ends = plan_spans(site, issues)
        later = next_planned_issue(site, month.end(zone))
        end = ends[-1] if later is None else min(ends[-1], plan_spans(site, pd.DatetimeIndex([later]))[0][0])
        readings = measured.actuals(db, meters, firsts[0], end)
        if len(readings) and (read_until := readings.index[-1] + site.step) < site.grid.ceil(end):
            readings = readings[readings.index < midnight(read_until.tz_convert(zone).date(), zone)]
        return cls(month, issues[issues <= readings.index[-1]], readings) if len(readings) else None


@dataclass(frozen=True)
class MonthReplay:
    """All that the replay of a period needs. It pickles, so that months can run side by side."""

    planner: Planner
    prices: PriceList
    month: Month
    forecasts: Forecasts
    actuals: pd.DataFrame
    solver: SolvedBefore = field(default_factory=SolvedBefore)

    @classmethod
    def load(
        cls, db: Connection, meters: Meters, planner: Planner, prices: PriceList, period: Period
    ) -> Self:
        site, read = planner.site, period.readings
        starts = site.grid.starts(plan_spans(site, period.issues[:1])[0][0], read.index[-1] + site.step)
        stand_ins = measured.stand_in_forecasts(db, meters, period.month, starts[0], starts[-1] + site.step)
        actuals = read.reindex(starts).fillna(0) + stand_ins.reindex(starts).fillna(0)
        actuals = actuals.assign(is_read=starts.isin(read.index), estimated=starts.isin(stand_ins.index))
        forecasts = queries.forecasts(db, meters, site, period.issues)
        return cls(planner, prices.since(starts[0] - 30 * DAY), period.month, forecasts, actuals)

    def run(self) -> Replayed:
        issues = list(plan_inputs(self.prices, self.forecasts))
        parts = [self._replayed(issues, stretch) for stretch in self._stretches(issues)]
        tables = (pd.concat(each).assign(month=self.month.first_day) for each in zip(*parts, strict=True))
        return Replayed(dict(zip(TABLES, tables, strict=False)), replace(self.solver, known={}))

    def _stretches(self, issues: Sequence[PlanInputs]) -> Iterator[pd.DataFrame]:
        """The intervals that are in a plan's span and have prices, on the days of which half is read."""
        rows, site = self.actuals, self.planner.site
        starts, is_planned = seconds_of(rows.index), np.zeros(len(rows), bool)
        for issue in issues:
            is_planned[slice(*np.searchsorted(starts, [issue.span_start, issue.end]))] = True
        final = self.prices.final(rows.index)
        rows = rows.assign(import_price=final.import_, export_price=final.export)
        is_read = rows.is_read.groupby(rows.index.tz_convert(site.timezone).date).transform("mean") >= 0.5
        kept = is_planned & is_read & np.isfinite(final.import_ + final.export)
        return (stretch for _, stretch in rows[kept].groupby((~kept).cumsum()[kept]))

    def _replayed(
        self, issues: Sequence[PlanInputs], rows: pd.DataFrame
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        site, tariff, starts = self.planner.site, self.planner.site.tariff, seconds_of(rows.index)
        edges, none = np.append(starts, starts[-1] + site.grid.seconds), np.zeros(len(rows))
        running = max(i for i, each in enumerate(issues) if each.span_start <= edges[0] < each.end)
        issues = [each for each in issues[running:] if each.span_start < edges[-1]]
        demand, generation, curtailable, buy, sell = (
            rows[[*measured.FLOWS, "import_price", "export_price"]].to_numpy().T
        )
        outside = outside_temperature(self.forecasts.weather, site, edges, times_of(edges)[-1] + DAY)
        actual = PlanInputs(
            *(
                issues[0].issued_at,
                int(edges[0]),
                len(rows),
                edges,
                demand,
                demand,
                demand,
                generation,
                curtailable,
            ),
            *(buy, sell, none, outside, none, none, np.zeros((len(rows), 0))),
        )
        if np.isnan(outside).any() and self.planner.plan.needs_temperature:
            return pd.DataFrame(), pd.DataFrame()
        replay = Replay(self.planner, self.prices, issues, actual, self.solver)
        flows, issued_at = replay.rows(), pd.Series(pd.NaT, range(len(rows)), "datetime64[us, UTC]")
        for span in replay.spans:
            issued_at[span.first] = span.issue.issued_at
        batteries = [each for each in self.planner.plan.all_devices.values() if isinstance(each, Battery)]
        hindsight = rows.drop(
            columns=["curtailable_kw", "is_read", *(() if tariff else ("import_price", "export_price"))]
        )
        return hindsight.reset_index(names="starts_at").assign(
            issued_at=issued_at.ffill(),
            peak_charge=tariff.peak_charge if tariff else 0.0,
            import_limit_kw=tariff and tariff.import_limit_kw,
            export_limit_kw=tariff and tariff.export_limit_kw,
            wear_per_kwh=max((battery.wear_per_kwh for battery in batteries), default=0.0),
            **{
                name: flows[column][flows.scenario == of].to_numpy()
                for name, (of, column) in FORESIGHT.items()
            },
        ), flows.assign(issued_at=np.tile(issued_at.ffill().array, flows.scenario.nunique()))


def replay_each(months: Sequence[MonthReplay]) -> Iterator[Replayed]:
    """In order."""
    days = sum(len(each.actuals) * each.planner.site.step / DAY for each in months if each.planner.devices)
    if len(months) < 2 or days < MANY_DAYS:
        yield from map(MonthReplay.run, months)
        return
    with processes() as each:
        yield from each(MonthReplay.run, months)
