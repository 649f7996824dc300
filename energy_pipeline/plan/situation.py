"""All that a replan needs of the warehouse. Each run leaves it in a file, so that a replan waits for none."""

import pickle
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import pandas as pd

from energy_pipeline.durations import DAY, SECOND
from energy_pipeline.files import made_folder, replacing
from energy_pipeline.plan import measured, queries
from energy_pipeline.plan.carried_state import STATE_MARGIN, EarlierPlans, Measurements
from energy_pipeline.plan.horizon import seconds_of
from energy_pipeline.plan.inputs import Forecasts
from energy_pipeline.plan.meters import Meters
from energy_pipeline.plan.planner import Planner
from energy_pipeline.plan.prices import PriceList
from energy_pipeline.plan.problem import Scales
from energy_pipeline.plan.spot import SpotPrices
from energy_pipeline.plan.stage import PLANNER_VERSION, month_scales
from energy_pipeline.site.clock import Month
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection

FILE = Path("snapshot", "situation.pickle")  # in the home folder. One of another version is ignored
SUMMARIES = """
    select issued_at, starts_at, ends_at, status, reason, review_at, basis, live, coalesce(away, []) as away
    from out_plan_summaries
    where issued_at between $first and $now + interval 1 minute and ends_at > $now order by issued_at
"""


@dataclass(frozen=True)
class Situation:
    forecasts: Forecasts  # of the latest issue that was planned
    settings: str  # the hash of those that it was loaded for
    is_live: bool
    spot: SpotPrices
    scales: Scales | None
    measured: Measurements
    earlier: EarlierPlans
    summaries: pd.DataFrame  # of the plans that have not ended

    @classmethod
    def load(cls, db: Connection, site: Site, now: pd.Timestamp) -> Self | None:
        """None if no issue's plan reaches past `now`."""
        summaries = db.execute(SUMMARIES, {"first": now - STATE_MARGIN, "now": now}).df()
        if (issued := summaries[summaries.reason.isna() & (summaries.issued_at <= now)]).empty:
            return None
        issue, month, meters = issued.issued_at.iloc[-1], Month.of(now, site.timezone), Meters.of(db, site)
        prices, end = PriceList.of(db, site), summaries.issued_at.iloc[-1] + SECOND
        first = min(now - STATE_MARGIN, month.start(site.timezone))
        planner = Planner(site, None)
        has_other_meters = not str(issued.basis.iloc[-1]).endswith(planner.meters_digest)
        return cls(
            queries.forecasts(db, meters, site, pd.DatetimeIndex([issue]), has_other_meters=has_other_meters),
            planner.settings_digest,
            bool(issued.live.iloc[-1]),
            prices.since(now - 30 * DAY).spot,
            month_scales(db, meters, prices, Month.of(issue, site.timezone)),
            measured.measurements(db, meters, month, now + DAY),
            queries.earlier_plans(db, site, first, end, end),
            summaries,
        )

    @staticmethod
    def read(home: Path) -> "Situation | None":
        try:
            with (home / FILE).open("rb") as file:
                return pickle.load(file) if pickle.load(file) == (PLANNER_VERSION, pd.__version__) else None
        except (FileNotFoundError, EOFError, pickle.UnpicklingError):
            return None

    def write(self, home: Path) -> None:
        made_folder((home / FILE).parent).chmod(0o700)
        with replacing(home / FILE) as scratch:
            scratch.write_bytes(pickle.dumps((PLANNER_VERSION, pd.__version__)) + pickle.dumps(self))

    def with_states(self, states: pd.DataFrame) -> Self:
        """Rows as in `Measurements.states`."""
        known = (
            pd.concat([self.measured.states, states], ignore_index=True)
            if len(states)
            else self.measured.states
        )
        return replace(self, measured=replace(self.measured, states=known))

    def with_plans(self, site: Site, tables: Mapping[str, pd.DataFrame]) -> Self:
        """With replans that the warehouse does not have yet."""
        summaries = tables["out_plan_summaries"]
        begins = summaries.set_index("issued_at").starts_at

        def extended(rows: pd.DataFrame, name: str) -> pd.DataFrame:
            if (new := tables.get(name)) is None:
                return rows
            starts = seconds_of(new.starts_at)
            first = pd.Series(seconds_of(begins[new.issued_at]), new.index).clip(lower=starts)
            both = pd.concat(
                [rows, new.assign(start=first, end=starts + site.grid.seconds)], ignore_index=True
            )
            return both.sort_values("issued_at", kind="stable")

        earlier = EarlierPlans(
            extended(self.earlier.site, "out_plans"), extended(self.earlier.devices, "out_device_plans")
        )
        summaries = pd.concat([self.summaries, summaries], ignore_index=True).sort_values("issued_at")
        return replace(self, earlier=earlier, summaries=summaries)
