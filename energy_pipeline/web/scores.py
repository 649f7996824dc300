"""The monthly metrics, pooled over months."""

from typing import Literal

import pandas as pd

from energy_pipeline.warehouse.database import Connection


def pooled(
    db: Connection,
    table: Literal["out_metrics", "out_metrics_by_horizon"],
    forecast: str,
    by: Literal["series", "series, month", "series, horizon_hours"],
    only: list[str] | None = None,
) -> pd.DataFrame:
    """A forecast's metrics grouped `by`, with months weighted by their intervals. `only` filters the series.

    `gain` is the skill score: 1 - MAE / persistence's MAE.
    """
    return db.execute(
        f"""
        select
            {by},
            sum(intervals) as scored,
            min(month) as first_month,
            max(month) as last_month,
            weighted_avg(columns('^(mae|persistence_mae|bias|cover80|cover95)$'), intervals) as '\\0',
            weighted_avg(m.top_days_mae, top_days_intervals) as top_days_mae,
            weighted_avg(m.holiday_mae, holiday_intervals) as holiday_mae,
            1 - sum(m.mae * intervals) filter (m.persistence_mae is not null)
                / nullif(sum(m.persistence_mae * intervals), 0) as gain
        from {table} as m
        where forecast = $forecast and intervals > 0 and ($only is null or list_contains($only, series))
        group by {by} order by {by}
        """,
        {"forecast": forecast, "only": only},
    ).df()
