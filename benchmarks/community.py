"""Sharing, statements and the auction for a large community and a month of quarter-hours.

python -m benchmarks.community [--members 1000]
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

import yaml

from benchmarks.filled_warehouse import build_models
from energy_pipeline.community.closing import close_month
from energy_pipeline.community.documents import as_excel, statement_html, statement_table
from energy_pipeline.community.market_months import update_market
from energy_pipeline.community.statements import statements
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.warehouse.database import scalar

MEMBERS, SECONDS, GIGABYTES = 1000, 60, 4
MONTH = Month(2024, 7)

SERIES = """
    insert into core_series (series, kind, role)
    select name, if(name like 'home%', 'demand', 'solar'), 'measured' from unnest(?) as names (name)
"""
# Simulated homes and roofs. One meter in a hundred misses a day, and forecasts are up to 40% off.
FILL = """
    insert into site_settings values ('Benchmark', 'Europe/Berlin', 900, 'EUR');
    create temp view simulated as
    select
        series,
        starts_at,
        hash(series, starts_at) % 1000 / 1000 as noise,
        if(kind = 'demand', 0.1 + noise ** 3, greatest(sin((hour(starts_at) - 5) / 4), 0) * 6 * noise) as kw,
        if(hash(series) % 100 = 0 and day(starts_at) = 10, null, kw) as value
    from core_series, range(
        timestamptz '2024-06-30 22:00Z', timestamptz '2024-07-31 22:00Z', interval 15 minute
    ) as intervals (starts_at);
    insert into core_readings (series, quantity, starts_at, value, clean_value, known_at)
    select series, 'power', starts_at, value, value, starts_at + interval 15 minute from simulated;
    insert into out_forecasts
        (forecast, series, issued_at, starts_at, mean, live, month, levels, quantiles, model)
    select 'next_step', series, starts_at, starts_at, kw * (0.6 + hash(starts_at, series) % 80 / 100) as mean,
        false, '2024-07-01', [0.5], [mean], 'simulated'
    from simulated;
"""


def write_site(folder: Path, size: int) -> None:
    members = {
        f"member{i}": {"series": [f"home{i}", *([f"roof{i}"] if i % 4 == 0 else [])], "key": 1 / size}
        for i in range(size)
    }
    site = {
        "name": "Benchmark",
        "timezone": "Europe/Berlin",
        "step": "15min",
        "readings": [{"files": "*.csv", "values": [{"column": "kw", "series": "{file}", "unit": "kW"}]}],
        "series": {"home*": {"kind": "demand"}, "roof*": {"kind": "solar"}},
        "forecasts": {"next_step": {"issue": "*/15 * * * *", "horizon": "15min"}},
        "tariff": {"import": 0.2869, "export": 0.1231, "community": 0.2},
        "community": {"sharing": "hybrid", "members": members},
        "market": {"forecast": "next_step"},
    }
    (folder / "site.yaml").write_text(yaml.safe_dump(site), encoding="utf-8")


def fill(folder: Path) -> None:
    project = Project.open(folder)
    with project.warehouse.transaction() as db:
        names = [name for term in project.site.community.terms for name in term.series]
        db.execute(SERIES, [names])
        db.execute(FILL)


@contextmanager
def timed(label: str) -> Iterator[None]:
    started, cpu = time.perf_counter(), time.process_time()
    yield
    print(f"{label:12} {time.perf_counter() - started:6.1f} s  ({time.process_time() - cpu:.1f} CPU seconds)")


def work(project: Project) -> None:
    site, warehouse = project.site, project.warehouse
    with timed("sharing"), warehouse.transaction() as db:
        build_models(db, site)
    with timed("statements"):
        with warehouse.transaction() as db:
            close_month(db, site, MONTH, datetime.now(UTC))
            closed = statements(db, MONTH)
        for statement in closed:
            (project.home / f"{statement.member}.html").write_text(
                statement_html(statement), encoding="utf-8"
            )
        (project.home / "statements.xlsx").write_bytes(as_excel({"Statements": statement_table(closed)}))
    with timed("market"):
        update_market(warehouse, site, site.market)
    with warehouse.reading() as db:
        rows = scalar(db, "select count(*) from out_sharing")
        traded = scalar(db, "select sum(traded_kwh) from out_market_prices")
    balance = sum(statement.figures.community_amount for statement in closed)
    print(f"{rows:,} shares; {len(closed):,} statements that balance to {balance}; {traded:,.0f} kWh traded")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--members", type=int, default=MEMBERS)
    size = parser.parse_args().members
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_site(folder, size)
        # In a process of its own, so that making the data counts towards neither time nor memory.
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            pool.apply(fill, [folder])
        started = time.perf_counter()
        work(Project.open(folder))
        seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )
    print(f"{size:,} members: {seconds:.1f} s and {peak:.2f} GB")
    verdict = (
        "not judged at this size"
        if size < MEMBERS
        else "met"
        if seconds < SECONDS and peak < GIGABYTES
        else "MISSED"
    )
    print(f"Target, {MEMBERS:,} members in under {SECONDS} s and {GIGABYTES} GB: {verdict}")


if __name__ == "__main__":
    main()
