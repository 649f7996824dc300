"""Each real site's backfill: its time, its memory, and its scores beside the peers'.

    python -m benchmarks.sites SHARED [SITE ...] [--peer PYTHON] [--live] [--homes DIR]

SHARED holds score.py, peers.py and sites/. With --peer, OpenSTEF is timed right after the product, by
the Python of an environment that has it. With --live, a run that only has to issue is timed too.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.commands import energy_pipeline
from energy_pipeline.plan.tables import PLAN_TABLES
from energy_pipeline.project import Project
from energy_pipeline.site.forecasts import PERCENTILES

PEER = "openstef-lgbm"
PERCENTILE_LOSS = """
    select month,
        avg(greatest(level * (r.value - q.value), (level - 1) * (r.value - q.value)) / capacity_kw) as loss
    from out_forecast_quantiles q
    join (select distinct issued_at, month from out_forecasts) using (issued_at)
    join core_readings r using (series, starts_at)
    join core_series using (series)
    where role = 'measured' and list_contains(?::double[], level) and starts_at::date > issued_at::date
    group by rollup (month) order by month
"""


def printed(*command: object) -> Any:
    return json.loads(subprocess.run(list(map(str, command)), capture_output=True, check=True).stdout)


def measure(shared: Path, name: str, home: Path, peer: Path | None, live: bool) -> None:
    site = shared / "sites" / name
    months = json.loads((site / "benchmark.json").read_text())
    cost = energy_pipeline("backfill", site, "--from", months["from"], "--to", months["to"], "--home", home)
    print(f"\n{name}: {cost}", flush=True)

    project = Project.open(site, home)
    tasks = printed(sys.executable, shared / "score.py", site, project.warehouse.path, "--json")
    print(pd.DataFrame({task: scores["energy-pipeline"] for task, scores in tasks.items()}).T.to_string())
    if any(set(PERCENTILES) <= set(forecast.quantiles) for forecast in project.site.forecasts.values()):
        losses = project.warehouse.frame(PERCENTILE_LOSS, [list(PERCENTILES)])
        print(f"Pinball loss of the next day over 99 percentiles, as a share of capacity:\n{losses}")
    if live:
        # The first run fits the running month's models. The second is timed with its issue still to make.
        energy_pipeline("run", site, "--home", home)
        with project.warehouse.transaction() as db:
            for table in ("out_forecasts", *PLAN_TABLES):
                db.execute(f"delete from {table} where live")
        print(f"A live run: {energy_pipeline('run', site, '--home', home)}", flush=True)
    if peer:
        seconds = sum(
            task[PEER]["seconds"] for task in printed(peer, shared / "peers.py", site, PEER).values()
        )
        print(f"{PEER}: {seconds:.1f} s, of which the product took {cost.seconds / seconds:.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("sites", nargs="*")
    parser.add_argument("--peer", type=Path)
    parser.add_argument("--live", action="store_true")
    parser.add_argument("--homes", type=Path, help="keep the warehouses in this folder")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in given.sites or sorted(f.parent.name for f in given.shared.glob("sites/*/site.yaml")):
            home = (given.homes or Path(scratch)) / name
            if home.exists():
                parser.error(f"{home} exists, and a backfill there would have nothing to do")
            measure(given.shared, name, home, given.peer, given.live)


if __name__ == "__main__":
    main()
