import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from energy_pipeline.cli.main import main
from energy_pipeline.ingest.discovery.file_summary import inspect_file
from energy_pipeline.ingest.inference.hints import Hints
from tests.ingest.shapes import CONTAINERS, KWH, NEM12, SHAPES, STARTS, ZONE


def channels_like_the_series(path):
    file_summary = inspect_file(path, path.name, Hints(timezone=ZONE))
    assert file_summary.bad_cells == []
    return [
        summary
        for summary in file_summary.summaries
        if len(summary.rows) == len(STARTS)
        and np.array_equal(summary.rows["start"], STARTS.as_unit("s").asi8)
        and np.allclose(summary.rows["value"], 2 * KWH)
        and (summary.lengths == 1800).all()
    ]


@pytest.mark.parametrize("shape", [*SHAPES, *CONTAINERS])
def test_each_shape_gives_the_same_intervals(shape, tmp_path):
    (path := tmp_path / "export").write_bytes(CONTAINERS.get(shape) or SHAPES[shape].encode())
    assert len(channels_like_the_series(path)) == 1


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
@pytest.mark.parametrize("layout", ["long", "wide"])
def test_numbered_hours_run_to_23_or_25_on_a_clock_change(day, hours, layout, tmp_path):
    days = {pd.Timestamp(day) + timedelta(i): hours if i == 0 else 24 for i in (-1, 0, 1)}
    if layout == "long":
        lines = ["Fecha;Hora;kWh", *(f"{d:%F};{h + 1};2" for d, count in days.items() for h in range(count))]
    else:
        lines = ["kWh", "Fecha;" + ";".join(f"H{h + 1}" for h in range(24))]
        lines += [f"{d:%F}" + ";2" * count for d, count in days.items()]
    (path := tmp_path / "hours.csv").write_text("\n".join(lines) + "\n")
    [summary] = inspect_file(path, path.name, Hints(timezone="Europe/Madrid")).summaries
    expected = pd.date_range(min(days), periods=48 + hours, freq="h", tz="Europe/Madrid")
    assert summary.rows["start"].tolist() == expected.as_unit("s").asi8.tolist()


def test_nem12_is_in_market_time_and_keeps_its_quality_flags(tmp_path):
    (path := tmp_path / "nem.csv").write_text(NEM12)
    [summary] = inspect_file(path, path.name, Hints(timezone="Australia/Sydney")).summaries
    assert summary.first_start == pd.Timestamp("2023-12-31 14:00Z")
    assert summary.total_kwh == 23
    assert summary.rows["note"].tolist() == [0] * 44 + [1] * 2


def test_real_exports_give_their_published_totals(shared):
    for name, answer in json.loads((shared / "exports/answers.json").read_text()).items():
        result = CliRunner().invoke(
            main, ["read", str(shared / "exports" / name), "--json", *answer["flags"]]
        )
        channels = json.loads(result.stdout)
        for total in answer["totals_kwh"]:
            starts = [pd.Timestamp(c["first_start"]) for c in channels if abs(c["total_kwh"] - total) < 0.001]
            assert pd.Timestamp(answer["first_start"]) in starts, name
