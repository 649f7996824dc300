"""The latest plan as files for a controller."""

import json
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from energy_pipeline.files import replacing
from energy_pipeline.plan.current_setpoints import FOLDER, GRACE, SETPOINTS
from energy_pipeline.plan.waiting import waiting_issues
from energy_pipeline.project import Project
from energy_pipeline.site.devices import Battery, Heat
from energy_pipeline.site.plan import PLANTS
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection

FORMAT = 1
FILES = ("plan.json", "schedule.csv", "advice.csv", SETPOINTS, "setpoints.csv")
DECIMALS = 4
COLUMNS = {
    "summary": "issued_at starts_at ends_at status text start_kwh shifted_kwh saving live reason shortfall",
    "advice": "starts_at ends_at action energy_kwh saving text device",
    "schedule": "starts_at ends_at issued_at shift_kw planned_kw battery_kw stored_kwh curtailed_kw grid_kw "
    "import_price export_price devices_kw",
    "setpoints": "device kind starts_at ends_at expires_at issued_at mode power_kw min_kw max_kw level "
    "target_percent target_degc",
}

# The rows that hold from `$since` on. Until the latest plan's span starts, those before it are still running,
# and an issue without a plan leaves none to follow from its start on.
IN_FORCE = """
    with plans as (
        select issued_at,
            min(starts_at) over (order by issued_at rows between 1 following
                and unbounded following) as replaced_at,
            min(if(status in ('infeasible', 'failed'), starts_at, null))
                over (order by issued_at rows between 1 following and unbounded following) as failed_at
        from out_plan_summaries where ends_at > $since
    )
    select own.* from {table} as own join plans using (issued_at)
    where own.issued_at >= $since - interval 17 days and starts_at + $step > $since
        and starts_at < coalesce(replaced_at, 'infinity') and starts_at + $step <= coalesce(failed_at,
            'infinity')
    qualify issued_at = max(issued_at) over (partition by starts_at) order by starts_at, {table_order}
"""


def in_force(db: Connection, site: Site, table: str, since: pd.Timestamp) -> pd.DataFrame:
    """Of out_plans or out_device_plans."""
    query = IN_FORCE.format(table=table, table_order="device" if table == "out_device_plans" else "issued_at")
    return db.execute(query, {"step": site.step, "since": since}).df()


def replan_lock(project: Project) -> AbstractContextManager[None]:
    """Held briefly, and never while waiting for the warehouse."""
    return project.warehouse.lock("replan")


def write_plan_files(project: Project) -> Path | None:
    """Writes the files and returns their folder. Without a plan it removes them, so that none is followed."""
    folder = project.home / FOLDER
    with project.warehouse.lock("plan"):
        with project.warehouse.reading() as db:
            files = PlanFiles.of_latest(db, project.site) if project.site.plan else None
        with replan_lock(project):
            if (
                files
                and max(waiting_issues(project.home), default=0) <= files.summary.issued_at[0].timestamp()
            ):
                files.write(project)
            for name in () if files else FILES:
                (folder / name).unlink(missing_ok=True)
    return folder if files else None


@dataclass(frozen=True)
class PlanFiles:
    site: Site
    summary: pd.DataFrame
    advice: pd.DataFrame
    plans: pd.DataFrame
    devices: pd.DataFrame

    @classmethod
    def of_latest(cls, db: Connection, site: Site) -> Self | None:
        summary = db.execute("from out_plan_summaries order by issued_at desc limit 1").df()
        if summary.empty:
            return None
        issue = summary.issued_at[0]
        advice = db.execute("from out_plan_advice where issued_at = ?", [issue]).df()
        return cls(
            site, summary, advice, *(in_force(db, site, t, issue) for t in ("out_plans", "out_device_plans"))
        )

    @classmethod
    def of_replan(cls, site: Site, tables: Mapping[str, pd.DataFrame]) -> Self:
        names = "out_plan_summaries", "out_plan_advice", "out_plans", "out_device_plans"
        return cls(site, *(tables[name] for name in names))

    def write(self, project: Project) -> None:
        site, folder = self.site, project.home / FOLDER
        advice = self.advice.sort_values(["starts_at", "action"]) if len(self.advice) else self.advice
        frames = {
            "summary": self.summary,
            "advice": advice,
            "schedule": self._schedule(),
            "setpoints": self._setpoints(),
        }
        plain = {
            name: _for_export(rows.reindex(columns=COLUMNS[name].split()), site.timezone)
            for name, rows in frames.items()
        }
        summary = {"format": FORMAT, "currency": site.tariff.currency if site.tariff else None}
        summary |= _records(plain.pop("summary"))[0]
        documents = {
            SETPOINTS: json.dumps(summary | {"setpoints": _records(plain["setpoints"])}, ensure_ascii=False),
            "plan.json": json.dumps(
                summary | {name: _records(plain[name]) for name in ("advice", "schedule")},
                indent=2,
                ensure_ascii=False,
            ),
        }
        for name, text in (
            documents | {f"{name}.csv": rows.to_csv(index=False) for name, rows in plain.items()}
        ).items():
            with replacing(folder / name) as scratch:
                scratch.write_text(text.rstrip("\n") + "\n", encoding="utf-8")

    def _schedule(self) -> pd.DataFrame:
        if (rows := self.plans).empty:
            return rows
        return rows.assign(ends_at=rows.starts_at + self.site.step, shift_kw=rows.planned_kw - rows.demand_kw)

    def _setpoints(self) -> pd.DataFrame:
        assert self.site.plan
        parts = []
        for name, own in self.site.plan.all_devices.items() if len(self.devices) else ():
            rows = self.devices[self.devices.device == name].assign(kind=own.kind)
            if isinstance(own, Battery):
                rows["target_percent"] = 100 * rows.level / own.capacity_kwh
            else:
                rows["power_kw"] = rows.max_kw
            if isinstance(own, Heat):
                rows["target_degc"] = list(map(own.target, rows.power_kw, rows.level))
            parts.append(rows)
        if "curtailment" in self.plans and (rows := self.plans.dropna(subset="curtailment")).size:
            plants = {
                "device": PLANTS,
                "kind": "plants",
                "mode": rows.curtailment,
                "power_kw": rows.curtailed_kw,
            }
            parts.append(rows[["issued_at", "starts_at"]].assign(**plants))
        if not parts:
            return pd.DataFrame()
        rows = pd.concat(parts).sort_values("starts_at", kind="stable")
        return rows.assign(
            ends_at=rows.starts_at + self.site.step, expires_at=rows.starts_at + self.site.step + GRACE
        )


def _for_export(frame: pd.DataFrame, zone: str) -> pd.DataFrame:
    """With times as local ISO 8601 text, and numbers rounded, with no negative zero."""
    times = {}
    for name in frame.filter(regex="_at$") if len(frame) else ():
        places, distinct = pd.factorize(frame[name].dt.tz_convert(zone))
        times[name] = np.array([time.isoformat() for time in distinct.to_pydatetime()])[places]
    numbers = {
        name: frame[name].astype(float).round(DECIMALS) + 0.0
        for name in frame.filter(regex="_kwh?$|saving|level|target")
    }
    return frame.assign(**times, **numbers)


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    return json.loads(frame.to_json(orient="records", date_format="iso"))
