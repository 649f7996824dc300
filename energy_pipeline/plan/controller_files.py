"""The latest plan as files for a controller."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from energy_pipeline.files import replacing
from energy_pipeline.project import Project

FORMAT = 1
FILES = ("plan.json", "schedule.csv", "advice.csv")
DECIMALS = 4

_SUMMARY = "select * exclude (month) from out_plan_summaries order by issued_at desc limit 1"
_ADVICE = """
    select starts_at, ends_at, action, energy_kwh, saving, text
    from out_plan_advice where issued_at = ? order by starts_at, action
"""
# Until the latest plan's span starts, the one before it is still running.
_SCHEDULE = """
    select starts_at, starts_at + $step as ends_at, issued_at, planned_kw - demand_kw as shift_kw,
        planned_kw, battery_kw, stored_kwh, curtailed_kw, grid_kw, import_price, export_price
    from out_plans
    where starts_at + $step > $issue and (issued_at = $issue or starts_at < $span)
    qualify issued_at = max(issued_at) over (partition by starts_at) order by starts_at
"""


def write_plan_files(project: Project) -> Path | None:
    """Writes the files and returns their folder. Without a plan it removes them, so that none is followed."""
    folder = project.home / "plan"
    with project.warehouse.lock("plan"):
        if project.site.plan and _write(project, folder):
            return folder
        for name in FILES:
            (folder / name).unlink(missing_ok=True)
    return None


def _write(project: Project, folder: Path) -> bool:
    site = project.site
    with project.warehouse.reading() as db:
        summary = db.execute(_SUMMARY).df()
        if summary.empty:
            return False
        issue, span = summary.issued_at[0], summary.starts_at[0]
        frames = {
            "advice": db.execute(_ADVICE, [issue]).df(),
            "schedule": db.execute(_SCHEDULE, {"step": site.step, "issue": issue, "span": span}).df(),
        }
    currency = site.tariff.currency if site.tariff else None
    document = {"format": FORMAT, "currency": currency, **_records(_for_export(summary, site.timezone))[0]}
    for name, frame in frames.items():
        plain = _for_export(frame, site.timezone)
        document[name] = _records(plain)
        with replacing(folder / f"{name}.csv") as scratch:
            plain.to_csv(scratch, index=False)
    with replacing(folder / "plan.json") as scratch:
        scratch.write_text(json.dumps(document, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
    return True


def _for_export(frame: pd.DataFrame, zone: str) -> pd.DataFrame:
    """With times as local ISO 8601 text, and numbers rounded, with no negative zero."""
    times = {
        name: [t.tz_convert(zone).isoformat() for t in frame[name]] for name in frame.filter(regex="_at$")
    }
    numbers = {name: frame[name].round(DECIMALS) + 0.0 for name in frame.filter(regex="_kwh?$|saving")}
    return frame.assign(**times, **numbers)


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    return json.loads(frame.to_json(orient="records"))
