"""What the members shared, and what it saved them."""

from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from energy_pipeline.forecasting.typical_days import set_names, sets_of
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, scalar
from energy_pipeline.web import charts, formats
from energy_pipeline.web.sections import MAX_CHARTS, MAX_ROWS, Section

MAX_MONTHS = 12

# The latest month that the readings cover to its last day, or else the latest partial one.
MONTH = "select coalesce(max(month) filter (last_day = last_day(month)), max(month)) from out_statements"
# The energy is as the data now stands. The amount of a closed month is what was billed.
MEMBERS = """
    select member, m.demand_kwh, m.received_kwh, m.supplied_kwh, self_sufficiency, self_consumption,
        computed_received_kwh, computed_supplied_kwh, estimated_intervals,
        coalesce(billed, received_amount + supplied_amount)::double as total,
        (received_amount + supplied_amount - billed)::double as corrected,
        (saving_amount - round(received_amount * coalesce(vat_rate, 0), 2))::double as saving
    from out_member_months as m join out_statements using (member, month)
    left join (
        select member, month, received_amount + supplied_amount as billed
        from closed_statements where billed_in = month
    ) using (member, month)
    where month = ? order by m.demand_kwh + m.generation_kwh desc, member
"""


def build(db: Connection, site: Site) -> dict[str, Any] | None:
    months = db.execute("from out_community_months order by month").df()
    if site.community is None or months.empty:
        return None
    month = scalar(db, MONTH)
    whole = months.set_index("month").loc[pd.Timestamp(month)]
    members = db.execute(MEMBERS, [month]).df()
    return {
        "month": month,
        "whole": whole,
        "members": members.head(MAX_ROWS),
        "saving": members["saving"].sum(min_count=1),
        "is_allocated": members["computed_received_kwh"].notna().any(),
        "estimated": int((members["estimated_intervals"] > 0).sum()),
        "currency": site.currency or "",
        "last_closed": scalar(db, "select max(billed_in) from closed_statements"),
        "corrected": [
            day for (day,) in db.execute("select distinct month from stg_corrections order by 1").fetchall()
        ],
        "charts": _by_month(months.tail(MAX_MONTHS)),
        "typical_days": _typical_days(db, site, members["member"].tolist(), month),
    }


def _by_month(months: pd.DataFrame) -> list[Markup]:
    labels = [f"{month:%b}" for month in months["month"]]
    since = formats.month(months["month"].iloc[0])
    own = charts.Bars("Own plant", months["own_kwh"], "amber")
    shared = charts.Bars("Shared", months["shared_kwh"], "green")
    local = [own, shared] if months["own_kwh"].any() else [shared]
    return [
        charts.columns(f"{title}, from {since}", labels, [*local, rest], unit="kWh", stacked=True)
        for title, rest in (
            ("Where the demand was met", charts.Bars("Imported", months["imported_kwh"], "grey")),
            (
                f"Where the {'feed-in' if months['feeds_grid'].any() else 'generation'} went",
                charts.Bars("Exported", months["exported_kwh"], "grey"),
            ),
        )
    ]


def _typical_days(db: Connection, site: Site, members: list[str], month: date) -> list[Markup]:
    """A working day and a Sunday in the month's season, for the first members who have demand."""
    season, _ = set_names(site.latitude)[sets_of([month], None)[0]]
    query = "select member, day_type, demand_kw from out_typical_days where season = ?"
    profiles = {(member, day): kw for member, day, kw in db.execute(query, [season]).fetchall()}
    hours = np.arange(0, 24, site.grid.hours)
    colours: dict[str, charts.Colour] = {"Wednesday": "blue", "Sunday": "violet"}
    return [
        charts.lines(
            f"{member} in {season}",
            [charts.Line(day, hours, profiles[member, day], colour) for day, colour in colours.items()],
            x_label="Hour of the day",
            unit="kW",
            height=140,
        )
        for member in [name for name in members if (name, "Sunday") in profiles][:MAX_CHARTS]
    ]


SECTION = Section("Sharing in the community", chapter="community", order=10, build=build)
