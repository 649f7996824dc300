"""Small problems, and a site whose warehouse holds made-up forecasts and readings."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from pydantic import TypeAdapter

from energy_pipeline.plan.current_setpoints import current_setpoints
from energy_pipeline.plan.devices import KINDS
from energy_pipeline.plan.devices.contract import State
from energy_pipeline.plan.handing_over import replan
from energy_pipeline.plan.horizon import Horizon
from energy_pipeline.plan.problem import GridConnection, Problem
from energy_pipeline.plan.stage import PlanStage
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.site.devices import AnyDevice
from energy_pipeline.site.scope import Scope
from energy_pipeline.warehouse.database import insert
from energy_pipeline.warehouse.sql_models import models

SERIES = {"home": {"kind": "demand"}, "roof": {"kind": "solar"}}
TARIFF = {"import": [{"price": 0.4, "hours": "17:00-19:00"}, {"price": 0.1}], "export": 0.05}


MONDAY = int(pd.Timestamp("2024-01-01", tz="UTC").timestamp())


def make_device(name, settings):
    own = TypeAdapter(AnyDevice).validate_python({"kind": "battery"} | settings)
    return KINDS[own.kind](name, own, "UTC", None)


@pytest.fixture(scope="session")
def make_problem():
    """Hourly intervals from a Monday's start, with cost as the only aim.

    `devices` has the settings of each, with its `level`. Further keywords are terms of the connection.
    """

    def make(
        demand, buy, sell=0, generation=0, room=0, battery=None, start_kwh=0, weights=None,
        devices=None, outside=0, curtailable=0, **terms
    ):  # fmt: skip
        demand, buy, sell, generation, outside = (
            a.astype(float) for a in np.broadcast_arrays(demand, buy, sell, generation, outside)
        )
        listed = ({"battery": battery | {"level": start_kwh}} if battery else {}) | (devices or {})
        made = [
            make_device(name, {k: v for k, v in own.items() if k != "level"}) for name, own in listed.items()
        ]
        return Problem(
            Horizon(MONDAY + 3600 * np.arange(len(demand) + 1), len(demand), outside),
            *(demand, demand - room, demand + room, generation),
            GridConnection(buy, sell, **terms),
            weights or {"cost": 1},
            devices=tuple(made),
            states=tuple(State(listed[d.name].get("level", 0), d.empty_state(MONDAY).need) for d in made),
            curtailable=curtailable * generation,
        )

    return make


def usual_demand(starts):
    return 10 + 3 * np.sin(starts.hour.to_numpy() / 24 * 2 * np.pi) + starts.day.to_numpy() % 3


def usual_generation(starts):
    return np.maximum(14 - 3 * np.abs(starts.hour.to_numpy() - 11), 0.0)


@dataclass
class PlannedSite:
    """Values are numbers, or functions of the intervals' local starts."""

    project: Project

    def local(self, time):
        return pd.Timestamp(time, tz=self.project.site.timezone).tz_convert("UTC")

    def _values(self, values, starts):
        local = starts.tz_convert(self.project.site.timezone)
        return np.broadcast_to(values(local) if callable(values) else values, len(starts)).astype(float)

    def measure(self, first, end, quantity="power", **series):
        site = self.project.site
        starts = site.grid.starts(self.local(first), self.local(end))
        with self.project.warehouse.transaction() as db:
            for name, values in (series or {"home": usual_demand, "roof": usual_generation}).items():
                db.execute("delete from core_series where series = ?", [name])
                kind = site.series[name].kind if name in site.series else None
                db.execute("insert into core_series values (?, ?, 'measured', null, null)", [name, kind])
                value = self._values(values, starts)
                rows = {
                    "series": name,
                    "quantity": quantity,
                    "starts_at": starts,
                    "known_at": starts + site.step,
                }
                if quantity != "power":
                    raw = {"value": value, "ends_at": starts + site.step, "file_id": 1, "line": 1}
                    insert(db, "raw_readings", pd.DataFrame(rows | raw))
                insert(db, "core_readings", pd.DataFrame(rows | {"value": value, "clean_value": value}))

    def forecast(self, *issues, room=2.0, **series):
        site, frames = self.project.site, []
        series = series or {"total_demand": usual_demand, "total_generation": usual_generation}
        times = pd.DatetimeIndex([self.local(issue) for issue in issues])
        for issue, end in zip(times, site.forecasts["day_ahead"].ends(times, site.timezone), strict=True):
            starts = site.grid.starts(issue, end)
            for name, values in series.items():
                mean = self._values(values, starts)
                rows = {"series": name, "issued_at": issue, "starts_at": starts, "mean": mean}
                rows["quantiles"] = list(mean[:, None] + room * np.array([-1, -0.5, 0, 0.5, 1]))
                rows["levels"] = [[0.025, 0.1, 0.5, 0.9, 0.975]] * len(mean)
                frames.append(pd.DataFrame(rows).assign(month=Month.of(issue, site.timezone).first_day))
        with self.project.warehouse.transaction() as db:
            db.execute("delete from out_forecasts where issued_at in ?", [list(times)])
            insert(
                db,
                "out_forecasts",
                pd.concat(frames).assign(forecast="day_ahead", live=False, model="made up"),
            )

    def backfill(self, *months):
        return self._run(Scope(self.project.site, months=tuple(map(Month.parse, months))))

    def catch_up(self, first, last):
        site, span = self.project.site, (self.local(first), self.local(last))
        return self._run(Scope(site, months=(Month.of(span[0], site.timezone),), span=span))

    def run(self, at, *, live):
        return self._run(Scope(self.project.site, at=self.local(at), live=live))

    def _run(self, scope):
        stage = PlanStage.of(self.project.warehouse, scope)
        statuses = stage.make_plans()
        stage.evaluate_plans()
        return statuses

    def replan(self, at, **said):
        """The summary of the plan that is made at that moment. With nothing said, only if one is due."""
        tables = replan(self.project, self.local(at), said or None)
        return tables and tables["out_plan_summaries"].iloc[0]

    def setpoints(self, at):
        found = current_setpoints(self.project.site, self.project.home, self.local(at))
        return {each.device: each for each in found}

    def rows(self, table="out_plans"):
        return self.project.warehouse.frame(f"from {table} order by all")

    def build_models(self):
        site = self.project.site
        with self.project.warehouse.transaction() as db:
            db.execute("delete from site_settings")
            db.execute(
                "insert into site_settings values ('', ?, ?, 'EUR')", [site.timezone, site.grid.seconds]
            )
            for model in models():
                if "_plan_" in model.name:
                    model.build(db)


@pytest.fixture
def make_village(make_project):
    """Keywords are keys of `plan`, except `site`, which holds any other keys of site.yaml."""

    def make(tariff=TARIFF, home=None, site=None, **plan):
        keys = {"series": SERIES, "tariff": tariff, "plan": {"forecast": "day_ahead"} | plan}
        project = make_project(**keys | (site or {}))
        return PlannedSite(Project(project.site, project.home / home) if home else project)

    return make
