"""Writes the sample home of a released format, which test_released_homes.py upgrades.

    python tests/upgrades/write_release.py /srv/site tests/upgrades/format_N.tar.xz

Run it with that release installed. It uses only what is public. The first argument is a new folder, whose
path ends up in Dagster's history, so choose one that says nothing about your machine.
"""

import json
import os
import re
import subprocess
import sys
import tarfile
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

import dagster as dg
import httpx
import numpy as np
import pandas as pd

PASSWORD = "a long walk by the harbour"
TICKS = [datetime(2024, 4, day, 10, tzinfo=UTC) for day in (1, 2)]
COMMAND = [sys.executable, "-P", "-m", "energy_pipeline"]
SITE = """\
name: Upgrade sample
timezone: Europe/Berlin
latitude: 48.1
longitude: 11.6
step: 1h
readings:
  - files: meters.csv
    time: {column: time, marks: start}
    values:
      - {column: house, series: house, unit: kW}
      - {column: shop, series: shop, unit: kW}
      - {column: roof, series: roof, unit: kW}
corrections: corrections.csv
series:
  house: {kind: demand}
  shop: {kind: demand, effort: fast}
  roof: {kind: solar, capacity_kw: 10, effort: fast}
forecasts:
  day_ahead: {issue: "0 12 * * *", horizon: tomorrow}
tariff: {import: 0.30, export: 0.08, community: 0.15}
plan:
  forecast: day_ahead
  battery: {capacity_kwh: 10, power_kw: 4}
community:
  sharing: static
  members:
    house: {series: [house, roof], key: 0.5, from: 2024-02-01}
    shop: {series: [shop], key: 0.5, from: 2024-02-01}
"""
CORRECTIONS = "series,from,to,kwh,note\n"


def cli(*arguments):
    done = subprocess.run([*COMMAND, *map(str, arguments)], check=True, stdout=subprocess.PIPE, text=True)
    return done.stdout.strip()


def write_site(folder):
    times = pd.date_range("2024-01-10", "2024-04-04", freq="h", tz="UTC", name="time")
    noise, hour = np.random.default_rng(0).normal(0, 0.1, (2, len(times))), times.hour.to_numpy()
    cloud = np.random.default_rng(1).uniform(0.3, 1, len(times) // 24 + 1).repeat(24)[: len(times)]
    readings = {
        "house": 1.2 + 0.5 * np.sin(hour * np.pi / 12) + noise[0],
        "shop": 2 + 3 * ((hour > 7) & (hour < 17) & (times.day_of_week < 5)) + noise[1],
        "roof": 8 * cloud * np.cos((hour - 11) * np.pi / 8) * (abs(hour - 11) < 4),
    }
    folder.mkdir(parents=True)
    (pd.DataFrame(readings, times).round(2) + 0.0).to_csv(folder / "meters.csv")
    (folder / "site.yaml").write_text(SITE)
    (folder / "corrections.csv").write_text(CORRECTIONS + "house,2024-01-20,2024-01-20,30,from the invoice\n")


def issue_live(folder):
    os.environ["ENERGY_PIPELINE_SITE"] = str(folder)
    from energy_pipeline.definitions import defs

    with dg.DagsterInstance.from_config(str(folder / ".energy-pipeline/dagster")) as instance:
        for tick in TICKS:
            context = dg.build_schedule_context(instance, tick, repository_def=defs.get_repository_def())
            [request] = defs.resolve_schedule_def("issue_day_ahead").evaluate_tick(context).run_requests
            defs.resolve_job_def("pipeline").execute_in_process(
                instance=instance, partition_key=request.partition_key, tags=request.tags
            )


@contextmanager
def portal(folder):
    with subprocess.Popen([*COMMAND, "portal", folder, "--port", "0"], stdout=subprocess.PIPE) as server:
        try:
            yield re.search(r"http://\S+", server.stdout.readline().decode())[0]
        finally:
            server.terminate()


def make_login(folder):
    """Returns the token, and what the API answers to it."""
    with portal(folder) as url, httpx.Client(base_url=url, timeout=60) as browser:
        link = cli("members", folder, "invite", "shop", "--url", url)
        form = {"form_token": re.search(r'name="form_token" value="(\w+)"', browser.get(link).text)[1]}
        assert browser.post(link, data=form | {"password": PASSWORD, "again": PASSWORD}).status_code == 303
        token = cli("members", folder, "token", "shop")
        answer = browser.get("/api/v1/me/statements", headers={"Authorization": f"Bearer {token}"})
        return token, answer.raise_for_status().json()


def anonymous(member):
    if member.name.endswith(".lock"):
        return None
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


def main(folder, archive):
    write_site(folder)
    cli("backfill", folder, "--from", "2024-02", "--to", "2024-03")
    cli("close-month", folder, "--month", "2024-02")
    with (folder / "corrections.csv").open("a") as file:
        file.write("shop,2024-02-13,2024-02-13,120,read from the panel\n")
    cli("backfill", folder, "--from", "2024-02", "--to", "2024-03")
    cli("close-month", folder, "--month", "2024-03")
    issue_live(folder)
    token, statements = make_login(folder)
    for month in ("2024-02", "2024-03"):
        cli("statements", folder, "--month", month, "--format", "csv", "--out", folder / "expected")
    cli("export", folder, "house", "--out", folder / "expected/export")
    facts = {"login": "shop", "password": PASSWORD, "token": token, "statements": statements}
    (folder / "expected/portal.json").write_text(json.dumps(facts))
    cli("backup", folder, "--out", folder / "backup.zip")
    with tarfile.open(archive, "w:xz") as packed:
        packed.add(folder, "site", filter=anonymous)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
