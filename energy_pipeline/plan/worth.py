"""The cost and saving of the replayed plans, totalled over all months."""

import pandas as pd

from energy_pipeline.warehouse.database import Connection

_TOTALS = """
    select scenario, sum(cost) as cost, sum(used_kwh) / nullif(sum(produced_kwh), 0) as self_consumption,
        max(peak_kw) as peak_kw, sum(replayed_hours) as hours, sum(estimated_hours) as estimated_hours,
        sum(unmet_kwh) as unmet_kwh, sum(cold_kelvin_hours) as cold_kelvin_hours,
        sum(hours_over_limit) as hours_over_limit
    from out_plan_worth_monthly group by scenario
"""


def total_worth(db: Connection) -> pd.DataFrame:
    """Totals indexed by scenario, with the `saving` against no plan. Empty until a plan has been replayed."""
    totals = db.execute(_TOTALS).df().set_index("scenario")
    return totals.assign(saving=totals.cost.get("no_plan", 0) - totals.cost)
