"""How long a year of daily plans takes, without a battery and with one.

    python -m benchmarks.plan_speed [--months 12]

The site is simulated: 5 MW of demand and of solar at half-hour steps, a tariff of three prices, and all
three aims. The time runs from the forecasts to the rows of the plan's tables, advice included.
"""

import argparse
import time
from collections import Counter

import numpy as np
import pandas as pd

from energy_pipeline.plan.carried_state import CarriedState
from energy_pipeline.plan.inputs import Forecasts, plan_inputs
from energy_pipeline.plan.measured import measurements
from energy_pipeline.plan.meters import Meters
from energy_pipeline.plan.planner import Planner
from energy_pipeline.plan.prices import PriceList
from energy_pipeline.plan.queries import earlier_plans
from energy_pipeline.plan.scales import usual_scales
from energy_pipeline.plan.spot import SpotPrices
from energy_pipeline.plan.tables import plan_tables
from energy_pipeline.site.clock import Month, cron_times
from energy_pipeline.site.devices import Battery
from energy_pipeline.site.plan import PlanSettings
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse import versions
from energy_pipeline.warehouse.database import connect

CASES = {
    "without a battery": (None, 2.0),  # the target, in seconds for a year
    "with a battery": (Battery(capacity_kwh=6000, power_kw=2500), 30.0),
}
SITE = Site.model_validate(
    {
        "name": "Simulated",
        "timezone": "Europe/London",
        "step": "30min",
        "readings": [{"files": "none.csv", "values": [{"column": "kW", "series": "town", "unit": "kW"}]}],
        "series": {"town": {"kind": "demand"}, "farm": {"kind": "solar"}},
        "forecasts": {"day_ahead": {"issue": "0 12 * * *", "horizon": "tomorrow"}},
        "tariff": {
            "export": 0.04,
            "import": [
                {"price": 0.18, "hours": "16:00-21:00", "days": "mon-fri"},
                {"price": 0.06, "hours": "23:00-07:00"},
                {"price": 0.13},
            ],
        },
    }
)


def simulated_forecasts(month: Month, random: np.random.Generator) -> pd.DataFrame:
    zone = SITE.timezone
    issues = cron_times("0 12 * * *", zone, month.start(zone), month.end(zone))
    ends = SITE.forecasts["day_ahead"].ends(issues, zone)
    rows = pd.concat(
        pd.DataFrame({"issued_at": issue, "starts_at": SITE.grid.starts(issue, end), "sun": random.random()})
        for issue, end in zip(issues, ends, strict=True)
    )
    hour = rows.starts_at.dt.hour + rows.starts_at.dt.minute / 60
    winter = np.cos(rows.starts_at.dt.day_of_year / 365 * 2 * np.pi)
    shape = 2000 + 800 * np.exp(-((hour - 8) ** 2) / 6) + 1600 * np.exp(-((hour - 18) ** 2) / 10)
    demand = shape * (1 + 0.3 * winter) * random.normal(1, 0.02, len(rows))
    return rows.assign(
        demand_kw=demand,
        lower_kw=0.88 * demand,
        upper_kw=1.12 * demand,
        controllable_kw=0.0,
        curtailable_kw=0.0,
        generation_kw=(3600 * rows.sun * (np.cos((hour - 12) / 12 * np.pi) - 0.4 * winter)).clip(lower=0),
    )


def plan_months(plan: PlanSettings, forecasts: dict[Month, pd.DataFrame]) -> Counter[str]:
    site, year = SITE.model_copy(update={"plan": plan}), pd.concat(forecasts.values())
    prices = PriceList(site, SpotPrices())
    paid = prices.final(pd.DatetimeIndex(year.starts_at)).import_
    planner = Planner(site, usual_scales(year.demand_kw.to_numpy(), year.generation_kw.to_numpy(), paid))
    first, statuses = next(iter(forecasts)), Counter[str]()
    with connect() as db:
        versions.create(db)
        unmeasured, start = measurements(db, Meters(site, []), first), first.start(site.timezone)
        no_plans = earlier_plans(db, site, start, start, start)
    for month, rows in forecasts.items():
        state = CarriedState(planner, month, unmeasured, no_plans)
        plans = [
            state.plan(own, own.span_start, own.issued_at) for own in plan_inputs(prices, Forecasts(rows))
        ]
        statuses.update(plan_tables(site, plans)["out_plan_summaries"].status)
    return statuses


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--months", type=int, default=12)
    count, random = parser.parse_args().months, np.random.default_rng(0)
    forecasts = {
        month: simulated_forecasts(month, random) for month in (Month(2023, 1) + i for i in range(count))
    }
    for name, (battery, year_target) in CASES.items():
        wall, cpu = time.perf_counter(), time.process_time()
        statuses = plan_months(PlanSettings(forecast="day_ahead", battery=battery), forecasts)
        wall, cpu, target = time.perf_counter() - wall, time.process_time() - cpu, year_target * count / 12
        print(f"{statuses.total()} plans {name}: {wall:.2f} s ({cpu:.2f} s of CPU), {dict(statuses)}")
        print(f"  target of {target:.3g} s: {'met' if wall < target else 'NOT met'}")


if __name__ == "__main__":
    main()
