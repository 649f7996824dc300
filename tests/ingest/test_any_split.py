"""However the same deliveries are split into runs, the rows that count are those of a single run."""

import numpy as np
import pandas as pd
import pytest

from energy_pipeline.ingest.store import ingest
from energy_pipeline.project import Project
from energy_pipeline.quality.weather import update_weather

HOURS = pd.date_range("2024-09-20", periods=1200, freq="h", tz="Europe/Berlin")  # with a 25-hour day
STAMPS = HOURS.strftime("%F %R")
TABLES = (
    """select series, starts_at, arg_max((ends_at, value, known_at, note), rank)
    from raw_ranked_readings group by all""",
    "select name, starts_at, row_count, round(winner_kwh, 6), round(loser_kwh, 6) from raw_conflicts",
    "select kind, subject, severity, cause from log_findings",
    "from core_weather",
)


def tables(project):
    with project.warehouse.reading() as db:
        return [db.execute(f"from ({query}) order by all").fetchall() for query in TABLES]


def run(project):
    ingest(project)
    update_weather(project)


def counter(chance):
    """With rests, a dropout, a spike, a standstill that is caught up, a swap and a reset."""
    kwh = 5000 + np.cumsum(chance.uniform(0, 2, len(HOURS)) * (chance.random(len(HOURS)) < 0.8)).round(2)
    dropout, spike, stuck, swap, reset = chance.choice(range(220, len(HOURS) - 200, 20), 5, replace=False)
    kwh[stuck : stuck + 150] = kwh[stuck]
    kwh[swap:] += 80_000
    kwh[reset:] -= kwh[reset] - 1
    kwh[dropout : dropout + 5], kwh[spike] = 0, 1e7
    return kwh.round(2)


@pytest.mark.parametrize("seed", range(2))
def test_any_split_into_runs_gives_the_rows_of_a_single_run(meter, tmp_path, seed):
    chance = np.random.default_rng(seed)
    power = chance.uniform(1, 3, len(HOURS)).round(3).astype(str)
    power[chance.integers(len(HOURS), size=6)] = ["", "", "", "oops", "oops", ""]
    logs = {
        "home.csv": [f"{time},{kw}\n" for time, kw in zip(STAMPS, power, strict=True)],
        "dial.csv": [
            f"{t},{a},{b}\n" for t, a, b in zip(STAMPS, counter(chance), counter(chance), strict=True)
        ],
        "air.csv": [f"{time},{chance.uniform(0, 20):.1f}\n" * (chance.random() < 0.9) for time in STAMPS],
        "runs.csv": [
            "".join(
                f"{time:%F %R%z},{lead},{chance.uniform(0, 20):.1f}\n"
                for lead in range(0, 60 * (i % 24 == 0), 3)
            )
            for i, time in enumerate(HOURS)
        ],
    }
    typo = chance.integers(300, 900)
    logs["home.csv"][typo] = logs["home.csv"][typo].replace("2024", "2023", 1)
    headers = {"dial.csv": "time,day,night\n", "runs.csv": "run,lead,kw\n"}
    # Downloads of another meter: each overlaps the one before, and revises some values or gives them again.
    downloads = {end: chance.choice([1, 2], 200, p=[0.9, 0.1]) for end in range(200, 1201, 125)}
    dial = {"series": "dial", "column": ["day", "night"], "unit": "kWh", "cumulative": True}
    air = [{"column": "kw", "place": "{file}", "quantity": "temperature", "unit": "degC"}]
    project = Project.open(
        meter.set(
            meter.source("home.csv"),
            meter.source("dial.csv", dial),
            meter.source("barn*.csv", {"series": "barn"}),
            weather=[
                {"files": "air.csv", "time": {"column": "time", "marks": "instant"}, "values": air},
                {
                    "files": "runs.csv",
                    "time": {"issued": "run", "lead_hours": "lead", "marks": "instant"},
                    "values": air,
                },
            ],
        ).folder
    )
    project = Project(project.site.model_copy(update={"timezone": "Europe/Berlin"}), project.home)
    cuts = chance.integers(210, len(HOURS), 7)
    for now in sorted({*cuts, *(cuts[:2] + 1).clip(max=len(HOURS)), typo + 1, len(HOURS)}):
        for name, lines in logs.items():
            meter.write(name, lines[:now], header=headers.get(name, "time,kw\n"))
        for end in (end for end in downloads if end <= now):
            meter.write(
                f"barn {9999 - end}.csv",
                [f"{t},{kw}\n" for t, kw in zip(STAMPS[end - 200 : end], downloads[end], strict=True)],
            )
        run(project)
    run(single := Project(project.site, tmp_path / "single"))
    for split, whole in zip(tables(project), tables(single), strict=True):
        assert split == whole != []


@pytest.mark.parametrize(
    ("header", "row", "series"),
    [
        ("Export\r\n\r\ntime;kw", "\r\n{time:%d.%m.%Y %H:%M};{kw},{hour:03}", "home"),
        ("time\tkw", "\n{time:%m/%d/%Y %H:%M}\t{kw},{hour:03}\n{time:%m/%d/%Y %H}:30\t0,5", "home"),
        ("time,id,kw\n", "{time:%F %R},a,{kw}\n{time:%F %R},b,{hour}\n", "{id}"),
    ],
    ids=["German", "American", "long"],
)
def test_a_file_that_grows_is_read_as_it_is_when_whole(meter, tmp_path, header, row, series):
    meter.set(meter.source(value={"series": series}))
    lines = [row.format(time=time, kw=hour % 7, hour=hour % 1000) for hour, time in enumerate(HOURS)]
    for count in (250, 251, 290, 400):
        meter.write("a.csv", lines[:count], header=header).run()
    ingest(single := Project(meter.project.site, tmp_path / "single"))
    assert tables(meter.project) == tables(single)
    assert meter.sql("select count(*) from raw_files where state ->> 'tail' is not null") == [(1,)]
