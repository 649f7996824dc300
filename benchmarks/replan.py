"""How long a replan takes under `serve`, from the request to the answer with the new setpoints.

    python -m benchmarks.replan SHARED [--requests 100]

The site is that of benchmarks.farm, with its two batteries, van, dryer and heat pump. Its April is moved to
today, and to the equator for days of that length. Each request gives charges and a temperature at random.
"""

import argparse
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks import farm
from benchmarks.commands import energy_pipeline
from benchmarks.local_servers import Service, eventually
from energy_pipeline.findings.run_log import RunLog
from energy_pipeline.project import Project
from energy_pipeline.web.portal.logins import Login, Logins

DAY = pd.Timedelta(days=1)
STANDS_FOR_TODAY = pd.Timestamp("2021-04-15")


def write_site(shared: Path, folder: Path) -> None:
    farm.write_site(shared, folder)
    now = pd.Timestamp.now("UTC").tz_localize(None).floor("15min")
    for name, end in (("meters", now), ("weather", now), ("spot", now + 3 * DAY)):
        rows = pd.read_csv(folder / f"{name}.csv", index_col=0)
        rows.index = pd.to_datetime(rows.index, utc=True).tz_localize(None) + (
            now.floor("D") - STANDS_FOR_TODAY
        )
        rows[(now - 60 * DAY < rows.index) & (rows.index < end)].to_csv(folder / f"{name}.csv")
    local = now.tz_localize("UTC").tz_convert(farm.SITE["timezone"])
    forecasts = {"ahead": {"issue": f"{local.minute} {local.hour} * * *", "horizon": "48h"}}
    site = farm.SITE | {"latitude": 0, "forecasts": forecasts}
    (folder / "site.yaml").write_text(yaml.safe_dump(site, sort_keys=False), encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("--requests", type=int, default=100)
    given, random, seconds, statuses = parser.parse_args(), np.random.default_rng(0), [], Counter[str]()
    with tempfile.TemporaryDirectory() as scratch:
        write_site(given.shared, folder := Path(scratch))
        energy_pipeline("run", folder)
        home = Project.open(folder).home
        with closing(Logins(home)) as logins:
            logins.invite(Login("operator", operator=True))
            headers = {"Authorization": f"Bearer {logins.make_token('operator', 'benchmark')}"}
        with Service(folder) as service:
            eventually(service.health, 120)
            time.sleep(30)
            eventually(lambda: not RunLog(home).is_any_under_way(), 120)
            for _ in range(given.requests):
                store, shed, house = random.uniform([10, 0, 19], [100, 100, 22])
                state = {"store": f"{store:.0f}%", "shed": f"{shed:.0f}%", "house": f"{house:.1f}"}
                began = time.perf_counter()
                answer = service.http.post("/api/v1/replan", json={"state": state}, headers=headers)
                seconds.append(time.perf_counter() - began)
                statuses[answer.raise_for_status().json()["status"]] += 1
                time.sleep(1)
    median, most, worst = np.percentile(seconds, [50, 95, 100])
    print(f"{dict(statuses)}: median {median:.2f} s, 95% within {most:.2f} s, at worst {worst:.2f} s")


if __name__ == "__main__":
    main()
