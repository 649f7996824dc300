"""A community's warehouse, filled directly with simple figures: for the portal's benchmark and tests.

Each demand meter draws a steady power. The series `roof` gives ROOF_KW from 10:00 to 14:00, local time.
Each noon's forecast is exact, and each plan asks for more from 11:00 to 14:00 and less from 18:00 to 20:00.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from energy_pipeline.community.corrections import update_causes
from energy_pipeline.community.tables import load_community
from energy_pipeline.forecasting.typical_days import set_names
from energy_pipeline.project import Project
from energy_pipeline.site.clock import cron_times
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection, insert
from energy_pipeline.warehouse.marts import refresh_within
from energy_pipeline.warehouse.sql_models import SqlModel, models, with_ancestors

ROOF_KW = 40
SITE = {
    "name": "Mill Lane",
    "timezone": "Europe/Berlin",
    "step": "1h",
    "readings": [{"files": "meters.csv", "values": [{"column": "kw", "series": "roof", "unit": "kW"}]}],
    "series": {"roof": {"kind": "solar"}, "*": {"kind": "demand"}},
    "forecasts": {"day_ahead": {"issue": "0 12 * * *", "horizon": "tomorrow"}},
    "tariff": {"currency": "EUR", "import": 0.30, "export": 0.08, "community": 0.20},
    "plan": {"forecast": "day_ahead", "weights": {"renewables": 1}},
}

FILL = f"""
    create temp macro hour_of(at_time) as hour(timezone('Europe/Berlin', at_time));
    create temp macro power_of(series, kw, at_time) as
        if(series in ('roof', 'total_generation') and hour_of(at_time) not between 10 and 13, 0, kw);

    insert into core_series by name select series, kind, role from meters;
    insert into core_readings by name
    select series, 'power' as quantity, starts_at, power_of(series, kw, starts_at) as value,
        value as clean_value, starts_at + interval 1 hour as known_at
    from meters, past order by series, starts_at;

    insert into out_forecasts by name
    select 'day_ahead' as forecast, series, issued_at, starts_at, power_of(series, kw, starts_at) as mean,
        false as live, date_trunc('month', issued_at) as month, 'linear' as model,
        [0.025, 0.1, 0.5, 0.9, 0.975] as levels, [mean * f for f in [0.6, 0.8, 1, 1.2, 1.4]] as quantiles
    from meters, horizons;

    insert into out_plans by name
    select issued_at, starts_at, mean as demand_kw, mean * 0.6 as lower_kw, mean * 1.4 as upper_kw,
        power_of('roof', {ROOF_KW}, starts_at) as generation_kw,
        mean * case when hour_of(starts_at) in (11, 12, 13) then 1.2
            when hour_of(starts_at) in (18, 19) then 0.7 else 1 end as planned_kw,
        0 as battery_kw, 0 as stored_kwh, 0 as curtailed_kw,
        planned_kw - generation_kw as grid_kw, live, month
    from out_forecasts join horizons using (issued_at, starts_at) where series = 'total_demand' and planned;

    insert into out_plan_summaries by name
    select issued_at, min(starts_at) as starts_at, max(starts_at) + interval 1 hour as ends_at,
        'optimal' as status, 'Move demand to midday.' as text, 0 as start_kwh, 1 as shifted_kwh, live, month
    from out_plans group by all;

    insert into out_plan_advice by name
    select issued_at, if(planned_kw > demand_kw, 'use_more', 'use_less') as action, action as text,
        min(starts_at) as starts_at, max(starts_at) + interval 1 hour as ends_at, 1 as energy_kwh, live, month
    from out_plans where planned_kw != demand_kw group by all;
"""

VERSIONS = """
    delete from core_versions;
    insert into core_versions
    select series, month, sum(hash(hash(reading))), min(starts_at), max(starts_at)
    from core_readings as reading join stg_clock using (starts_at) group by series, month
"""
BEFORE_COMMUNITY = "core_reading_months"

TYPICAL_DAYS = """
    insert into out_typical_days by name
    select member, day_set, season, day_type, 1 as days, date '2024-01-01' as medoid_day,
        [kw for slot in range(86400 // step_seconds)] as demand_kw
    from stg_member_meters join meters using (series), day_sets, site_settings where sign = 1;
"""


def filled_project(
    folder: Path, demand_kw: Mapping[str, float], members: Any, now: datetime, days: int, **keys: Any
) -> Project:
    """A site with `days` of readings up to `now`. `keys` replace those of SITE."""
    community = {"community": {"sharing": "pro_rata", "members": members}} if members else {}
    (folder / "site.yaml").write_text(yaml.safe_dump(SITE | community | keys, sort_keys=False), "utf-8")
    project = Project.open(folder)
    site = project.site
    with project.warehouse.transaction() as db:
        _register(db, project, demand_kw, now, days)
        settings = {"name": site.name, "zone": site.timezone, "step_seconds": site.grid.seconds}
        insert(db, "site_settings", pd.DataFrame([settings]).assign(currency="EUR"))
        db.execute("insert into site_forecasts values ('day_ahead', false)")
        db.execute(FILL)
        build_models(db, site)
        db.execute(TYPICAL_DAYS)
    return project


def build_models(db: Connection, site: Site, wanted: Sequence[SqlModel] = models()) -> dict[str, int]:
    """Build the SQL models after readings were inserted directly. Returns the months built, by model."""
    db.execute(VERSIONS)
    built = {model.name: refresh_within(db, model) for model in with_ancestors(BEFORE_COMMUNITY)}
    if site.community:
        load_community(db, site)
    built |= {model.name: refresh_within(db, model) for model in wanted if model.name not in built}
    if site.community:
        update_causes(db, site)
    return built


def _register(
    db: Connection, project: Project, demand_kw: Mapping[str, float], now: datetime, days: int
) -> None:
    site, forecast = project.site, project.site.forecasts["day_ahead"]
    meters = [
        *((name, "demand", "measured", kw) for name, kw in demand_kw.items()),
        ("roof", "solar", "measured", ROOF_KW),
        ("total_demand", "demand", "total", sum(demand_kw.values())),
        ("total_generation", "generation", "total", ROOF_KW),
    ]
    issues = cron_times(forecast.issue, site.timezone, now - timedelta(days=3), now)
    horizons = pd.concat(
        pd.DataFrame({"issued_at": issue, "starts_at": site.grid.starts(issue, end)})
        for issue, end in zip(issues, forecast.ends(issues, site.timezone), strict=True)
    )
    db.register("meters", pd.DataFrame(meters, columns=["series", "kind", "role", "kw"]))
    db.register("past", pd.DataFrame({"starts_at": site.grid.starts(now - timedelta(days=days), now)}))
    db.register(
        "horizons", horizons.assign(planned=horizons.starts_at >= horizons.issued_at + timedelta(hours=12))
    )
    day_sets = pd.DataFrame(set_names(None), columns=["season", "day_type"])
    db.register("day_sets", day_sets.reset_index(names="day_set"))
