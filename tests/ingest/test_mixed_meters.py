"""A second meter that joins a download is never booked to the first."""

import numpy as np
import pandas as pd
import pytest

from tests.ingest.drafting import counted, run

MAY = "2024-05-01"
HOME, BARN = (1 + np.arange(24) % 3).tolist(), (5 + np.arange(24) % 4).tolist()


def rows(meter, text, values, start=MAY):
    return [f"{text},{line}" for line in meter.lines(start, values)]


@pytest.mark.parametrize(
    ("column", "start", "marks"),
    [("Meter no", MAY, "start"), ("Register", MAY, "start"), ("entity_id", f"{MAY} 00:07", "change")],
)
def test_a_file_that_gains_a_meter_is_set_aside_until_the_source_tells_them_apart(
    meter, column, start, marks
):
    header = f"{column},time,kw\n"
    meter.set(meter.source(value={"marks": marks})).write("a.csv", rows(meter, "A", HOME[:12]), header=header)
    before = meter.write("b.csv", rows(meter, "A", HOME, "2024-05-02"), header=header).run().values()
    meter.write("a.csv", rows(meter, "A", HOME), rows(meter, "B", BARN[:20], start), header=header).run()
    [finding] = meter.findings()
    assert (finding.kind, meter.values()) == ("unreadable_file", before)
    assert f'where: {{"{column}": "A"}}' in finding.remedy

    meter.set(meter.source(value={"marks": marks, "where": {column: "A"}})).run()
    assert meter.values()[:23] == HOME[:23]
    assert not meter.findings("unreadable_file")


@pytest.mark.parametrize(
    ("column", "texts", "second", "expected"),
    [
        ("Meter no", "AB", ("2024-05-02", BARN), HOME + BARN),  # a swap
        ("Meter no", "AB", (MAY, HOME), HOME),  # one meter under two ids
        ("Meter read type", "EA", (MAY, BARN), BARN),  # readings in place of earlier ones
    ],
)
def test_rows_that_are_one_meters_are_read(meter, column, texts, second, expected):
    parts = rows(meter, texts[0], HOME), rows(meter, texts[1], second[1], second[0])
    assert meter.write("a.csv", *parts, header=f"{column},time,kw\n").run().values() == expected


@pytest.mark.parametrize(
    ("first", "later", "days"),
    [
        ("barn_2024-05.csv", "barn_2024-06 (1).csv", 2),
        ("R1_2024-05-01T00_00-2024-05-01T23_45.csv", "R1_2024-05-02T00_00-2024-05-02T23_45.csv", 2),
        ("01.05.2024 barn.csv", "02.05.2024 barn.csv", 2),
        ("2024-05_barn.csv", "2024-05_home.csv", 1),
        ("meter2001.csv", "meter2002.csv", 1),
    ],
)
def test_a_draft_from_one_dated_file_reads_its_successors_and_no_other_meter(tmp_path, first, later, days):
    def write(name, day):
        hours = pd.date_range(day, periods=24, freq="h", name="start")
        pd.Series(HOME, hours, name="kWh").to_csv(tmp_path / name)

    write(first, MAY)
    run("init", tmp_path, "--timezone", "UTC")
    write(later, "2024-05-02")
    assert counted(tmp_path) == {"demand": ("demand", days * sum(HOME))}
