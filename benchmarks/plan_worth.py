"""Whether a backfilled site's plans keep their limits, and what share of perfect foresight they earn.

    python -m benchmarks.plan_worth SITE --home DIR --from 2019-07 --to 2020-06

The share is for the battery alone with cost as the only aim, in closed loop on the stored forecasts. As a
check of the replay's own foresight, one linear programme is solved over all of the time.
"""

import argparse
import time

import numpy as np
from scipy import optimize, sparse

from energy_pipeline.cli.options import month_range
from energy_pipeline.plan.variants import Variant
from energy_pipeline.plan.what_if import compare
from energy_pipeline.project import Project
from energy_pipeline.site.devices import Battery
from energy_pipeline.site.plan import Weights

TARGET_SHARE = 0.96
SLACK = 1e-3  # kW or kWh

# For each rule, by how much the stored plans break it at worst.
VIOLATIONS = """
    with steps as (
        select plans.*, start_kwh,
            stored_kwh - lag(stored_kwh, 1, start_kwh) over (partition by issued_at order by plans.starts_at)
                - battery_kw * $hours * if(battery_kw > 0, $efficiency, 1 / $efficiency) as unexplained
        from out_plans as plans join out_plan_summaries using (issued_at)
    ), plans as (
        select max(greatest(lower_kw - planned_kw, planned_kw - upper_kw)) as shifting_bounds,
            abs(sum(planned_kw - demand_kw)) * $hours as total_demand,
            max(abs(battery_kw)) - $power as battery_power,
            max(greatest($floor - stored_kwh, stored_kwh - $ceiling)) as floor_and_ceiling,
            max(abs(unexplained)) as energy_balance
        from steps group by issued_at
    )
    select count(*) as plans, greatest(max(columns(*)), 0) from plans
"""


def check_limits(project: Project, battery: Battery) -> None:
    terms = {
        "hours": project.site.grid.hours,
        "efficiency": battery.efficiency,
        "power": battery.power_kw,
        "floor": battery.floor_kwh,
        "ceiling": battery.ceiling_kwh,
    }
    worst = project.warehouse.frame(VIOLATIONS, terms).iloc[0]
    plans = worst.pop("plans")
    print(f"Worst breach in {plans:.0f} stored plans, in kW or kWh:\n{worst.to_string()}")
    print(f"  every limit kept to within {SLACK}: {'met' if plans and worst.max() < SLACK else 'NOT met'}")


def most_saved(project: Project, battery: Battery) -> float:
    """By any schedule over the replayed intervals, without a peak charge or a limit at the connection."""
    rows, hours = (
        project.warehouse.frame("from out_plan_hindsight order by starts_at"),
        project.site.grid.hours,
    )
    count, need, eta = len(rows), (rows.demand_kw - rows.generation_kw).to_numpy(), battery.efficiency
    one, wear = sparse.eye(count), np.full(count, battery.wear_per_kwh)
    # Blocks: charge, discharge, stored above the floor, import and export.
    balance = [-one, one, None, one, -one]
    storing = [-eta * hours * one, hours / eta * one, one - sparse.eye(count, k=-1), None, None]
    most = [battery.most_in_kw, battery.most_out_kw, battery.ceiling_kwh - battery.floor_kwh, np.inf, np.inf]
    found = optimize.linprog(
        hours * np.concatenate([0 * wear, wear, 0 * wear, rows.import_price, -rows.export_price]),
        A_eq=sparse.bmat([balance, storing]),
        b_eq=np.append(need, 0 * need),
        bounds=np.column_stack([np.zeros(5 * count), np.repeat(most, count)]),
    )
    return hours * np.where(need > 0, rows.import_price, rows.export_price) @ need - found.fun


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site")
    parser.add_argument("--home")
    parser.add_argument("--from", dest="first", required=True)
    parser.add_argument("--to", dest="last", required=True)
    parser.add_argument("--scenarios", type=int)
    given = parser.parse_args()
    project = Project.open(given.site, given.home)
    site, plan = project.site, project.site.plan
    if not (plan and plan.battery and site.tariff):
        parser.error("the site needs a tariff, and a plan with a battery")
    check_limits(project, plan.battery)
    alone = Variant(site).with_plan(weights=Weights(cost=1), flexibility=0, scenarios=given.scenarios)
    began = time.perf_counter()
    found = compare(project, {"": alone}, month_range(given.first, given.last)).table.iloc[0]
    print(f"Replayed in {time.perf_counter() - began:.0f} s. The plain rule saved {found.by_rule:,.0f}.")
    share = found.saving / found.with_foresight
    print(
        f"Over {found.hours / 24:.0f} days the battery earned {found.saving:,.0f} {site.tariff.currency}, "
        f"and with perfect foresight {found.with_foresight:,.0f}: {share:.2%}"
    )
    most = most_saved(project, plan.battery)
    print(f"One programme over all of it saves {most:,.0f}, of which that is {found.saving / most:.2%}")
    print(f"  target of {TARGET_SHARE:.0%}: {'met' if share >= TARGET_SHARE else 'NOT met'}")


if __name__ == "__main__":
    main()
