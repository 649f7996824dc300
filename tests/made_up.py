"""Small made-up sites, and the forecast stage without Dagster around it."""

import numpy as np
import pandas as pd
import yaml

from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.site.scope import Scope
from energy_pipeline.steps import update_data, update_forecasts

ZONE = "Europe/Berlin"
HOUR = pd.Timedelta("1h")
WEATHER_DELAY = 6 * HOUR


def utc(text):
    return pd.Timestamp(text, tz="UTC")


def hours(first, end):
    return pd.date_range(first, end, freq="h", tz="UTC", inclusive="left", name="time")


def temperature(times):
    days = (times - utc("2023-01-01")) / pd.Timedelta("1D")
    return np.array(8 + 4 * np.sin(days * 2 * np.pi) + 5 * np.sin(days * 1.3) + 3 * np.sin(days * 0.47))


def demand(times, seed=0, noise=0.5):
    """A daily shape, heating and noise."""
    shape = 3 * np.sin(times.tz_convert(ZONE).hour.to_numpy() * np.pi / 12)
    return 22 + shape - 0.5 * temperature(times) + np.random.default_rng(seed).normal(0, noise, len(times))


def sunshine(times, seed=0):
    cloud = np.random.default_rng(seed).uniform(0.3, 1, len(times) // 24 + 1).repeat(24)[: len(times)]
    return (
        10
        * cloud
        * np.maximum(np.cos((times.hour.to_numpy() - 11) * np.pi / 8), 0)
        * (abs(times.hour - 11) < 4)
    )


def weather_runs(times):
    """A run each midnight, reaching three days, whose errors differ from run to run."""
    issued = pd.date_range(times[0].floor("D"), times[-1], freq="D").repeat(72)
    lead = np.tile(np.arange(72), len(issued) // 72)
    error = np.random.default_rng(1).normal(0, 0.5, len(lead))
    return pd.DataFrame(
        {"issued": issued, "lead": lead, "degrees": temperature(issued + lead * HOUR) + error}
    )


def write_site(folder, readings, weather=None, delay="0h", **keys):
    """A site with a column of hourly kW per series. One named roof* is solar, and any other is demand."""
    folder.mkdir(parents=True, exist_ok=True)
    readings.round(3).to_csv(folder / "meters.csv")
    site = {
        "name": "Made up",
        "timezone": ZONE,
        "latitude": 48.1,
        "longitude": 11.6,
        "step": "1h",
        "readings": [
            {
                "files": "meters.csv",
                "time": {"column": "time", "marks": "start"},
                "delay": delay,
                "values": [{"column": name, "series": name, "unit": "kW"} for name in readings],
            }
        ],
        "series": {"roof*": {"kind": "solar", "capacity_kw": 10}, "*": {"kind": "demand"}},
        "forecasts": {"day_ahead": {"issue": "0 12 * * *", "horizon": "tomorrow"}},
    }
    if weather is not None:
        weather.to_csv(folder / "weather.csv", index=False, float_format="%.2f")
        value = {"column": "degrees", "place": "town", "quantity": "temperature", "unit": "degC"}
        time = {"issued": "issued", "lead_hours": "lead", "marks": "start"}
        site["weather"] = [{"files": "weather.csv", "time": time, "delay": "6h", "values": [value]}]
    (folder / "site.yaml").write_text(yaml.safe_dump(site | keys, sort_keys=False), encoding="utf-8")
    return Project.open(folder)


def replay(project, *months, at=None, live=False):
    """Ingests, fits and issues. Returns how many series were fitted and how many rows written."""
    update_data(project)
    return update_forecasts(project, Scope(project.site, tuple(map(Month.parse, months)), at=at, live=live))


def forecasts(project, where="true"):
    """out_forecasts with the default levels as columns, and the measured value."""
    rows = project.warehouse.frame(
        f"""
        select out_forecasts.* replace (coalesce(fallback, '') as fallback), value as actual
        from out_forecasts
        left join (from core_readings where quantity = 'power') using (series, starts_at)
        where {where} order by forecast, series, issued_at, starts_at
        """
    )
    levels = rows.pop("levels")
    quantiles = pd.DataFrame(rows.pop("quantiles").tolist(), columns=levels[0] if len(rows) else [])
    return pd.concat([rows, quantiles], axis=1)


def with_weather(project, times, **quantities):
    """The same site with weather that was always known. Returns it, opened again."""
    folder, units = project.site.folder, {"temperature": "degC", "irradiance": "W/m2"}
    pd.DataFrame(quantities, times).round(2).to_csv(folder / "sky.csv")
    values = [
        {"column": name, "place": "town", "quantity": name, "unit": units.get(name, "%")}
        for name in quantities
    ]
    source = {"files": "sky.csv", "time": {"column": "time", "marks": "start"}, "values": values}
    settings = yaml.safe_load(project.site.file.read_text()) | {"weather": [source]}
    project.site.file.write_text(yaml.safe_dump(settings, sort_keys=False))
    return Project.open(folder)


def irradiance(times, seed=0):
    """At the made-up sites' position, under clouds that change from day to day."""
    from pvlib.location import Location

    clear = Location(48.1, 11.6).get_clearsky(times + HOUR / 2, model="haurwitz")["ghi"].to_numpy()
    return clear * np.random.default_rng(seed).uniform(0.15, 1, len(times) // 24 + 1).repeat(24)[: len(times)]


def school(times, seed=0, weekend=0.0):
    """5 kW, and 40 kW more from 8 to 16 on working days. `weekend` is the share of that on the other days."""
    local = times.tz_convert(ZONE)
    use = np.where(local.day_of_week < 5, 1, weekend) * (local.hour >= 8) * (local.hour < 16)
    return (5 + 40 * use) * np.random.default_rng(seed).normal(1, 0.04, len(times))
