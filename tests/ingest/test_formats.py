"""JSON, Green Button and EDA's report."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

from energy_pipeline import limits
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.discovery.file_summary import inspect_file
from energy_pipeline.ingest.inference.hints import Hints
from energy_pipeline.ingest.reading.channels import PROVISIONAL
from energy_pipeline.ingest.reading.reader import read_file
from energy_pipeline.site.sources import Source
from tests.ingest.drafting import counted, run
from tests.ingest.layouts import Column, green_button

TIMES = pd.date_range("2024-10-27", periods=25, freq="h", tz="Europe/Vienna")
KWH = np.random.default_rng(2).uniform(0.1, 2, len(TIMES)).round(3)
PAIRS = [(time.isoformat(), kwh) for time, kwh in zip(TIMES, KWH, strict=True)]
RECORDS = [{"start": time, "kwh": kwh} for time, kwh in PAIRS]
FEED = green_button([Column("import", "", "Wh", pd.Series(KWH * 1000, TIMES))])


def inspect(tmp_path, text):
    (path := tmp_path / "export").write_text(text)
    return inspect_file(path, path.name, Hints())


@pytest.mark.parametrize(
    "document",
    [
        RECORDS,
        {"a": {"b": [{"total_kwh": 99.5, "day": "2024-10-27", "hours": RECORDS}]}, "errors": [{"code": 3}]},
        {"unit": "kWh", "data": dict(PAIRS)},
        {
            "unit": "kWh",
            "data": [[int(time.timestamp() * 1000), kwh] for time, kwh in zip(TIMES, KWH, strict=True)],
        },
        {"columns": ["start", "kWh"], "rows": PAIRS},
        [{"start": time, "energy": {"value": str(kwh), "unit": "kWh"}, "tags": ["a"]} for time, kwh in PAIRS],
        [{"start": time, "readings": [{"name": "use", "unit": "kWh", "value": kwh}]} for time, kwh in PAIRS],
    ],
    ids=["a list", "deep", "keyed by time", "pairs", "named rows", "inner objects", "inner lists"],
)
def test_json_records_are_found_at_any_path(tmp_path, document):
    summary = inspect(tmp_path, json.dumps(document)).summaries[0]
    assert summary.rows["start"].tolist() == TIMES.as_unit("s").asi8.tolist()
    assert summary.rows["value"].to_numpy() == approx(KWH)


def test_a_bad_line_of_json_lines_is_the_only_one_lost(tmp_path):
    lines = [json.dumps(record) for record in RECORDS]
    lines[4] = lines[4][:20]
    found = inspect(tmp_path, "\n".join(lines))
    assert [(cell.line, cell.problem) for cell in found.bad_cells] == [(5, "not valid JSON")]
    assert found.summaries[0].total_kwh == approx(KWH.sum() - KWH[4])


def test_a_zone_or_a_unit_beside_the_records_holds_for_what_it_names(tmp_path):
    records = [
        {"start": f"{time.tz_convert('UTC'):%F %R}", "use": kwh, "useUnit": "kWh", "other": kwh * 3}
        for time, kwh in zip(TIMES, KWH, strict=True)
    ]
    (path := tmp_path / "export").write_text(json.dumps({"timezone": "GMT", "rows": records}))
    [summary] = inspect_file(path, path.name, Hints(timezone="Europe/Vienna")).summaries
    assert (summary.name, summary.first_start) == ("use", TIMES[0])


def test_lists_at_two_paths_become_two_sources(tmp_path):
    fed = [{"start": time, "kwh": kwh} for (time, _), kwh in zip(PAIRS, KWH[::-1] / 2, strict=True)]
    (tmp_path / "api.json").write_text(json.dumps({"consumption": RECORDS, "production": fed}))
    run("init", tmp_path)
    assert sorted(counted(tmp_path).values()) == [
        ("demand", approx(KWH.sum())),
        ("generation", approx(KWH.sum() / 2)),
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (json.dumps(RECORDS)[:-30], "still being written"),
        (FEED[:-30], "still being written"),
        ('{"a": [1, 2,, 3], "b": "some more text"}', "line 1: not valid JSON"),
        ('{"a": [{"b": 1}]}', "no records in it have a date"),
        ("[" * 40 + "]" * 40, "more than 32 levels of JSON"),
        ("[" * 100_000, "more than 32 levels of JSON"),
        ("<feed>" + "<a>" * 40, "more than 32 levels of XML"),
        (
            '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b SYSTEM "other.txt">]><a>&b;</a>',
            "DOCTYPE is not read",
        ),
        ('<?xml version="1.0"?><prices/>', "no Green Button readings"),
        ("<html><body>Please log in</body></html>", "a web page"),
        (
            green_button(
                [Column(key, "", "", pd.Series(KWH, TIMES)) for key in ("import", "export")]
            ).replace("link", "x"),
            "no link says which",
        ),
    ],
    ids=lambda given: given[:20],
)
def test_a_document_that_cannot_be_read_names_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        inspect(tmp_path, text)


@pytest.mark.parametrize("text", [json.dumps(RECORDS), FEED], ids=["JSON", "XML"])
def test_a_document_has_a_limit_of_size(tmp_path, monkeypatch, text):
    monkeypatch.setattr(limits, "DOCUMENT_BYTES", 500)
    with pytest.raises(InputError, match="more than 500 bytes"):
        inspect(tmp_path, text)


def test_green_button_applies_its_power_of_ten_and_keeps_estimates(tmp_path):
    marked = FEED.replace("<value>", "<ReadingQuality><quality>8</quality></ReadingQuality><value>", 2)
    [summary] = inspect(tmp_path, marked).summaries
    assert (summary.total_kwh, summary.rows["note"].sum()) == (approx(KWH.sum()), 2)


USED = "Gesamtverbrauch lt. Messung (bei Teilnahme gem. Erzeugung) [KWH]"
REPORT = [
    ("AT01", "CONSUMPTION", USED, KWH),
    ("AT01", "CONSUMPTION", "Eigendeckung gemeinschaftliche Erzeugung [KWH]", KWH / 4),
    ("AT01", "CONSUMPTION", "Eigendeckung aus neuer Quelle [KWH]", KWH / 8),
    ("AT02", "GENERATION", "Gesamte gemeinschaftliche Erzeugung [KWH]", KWH[::-1] * 2),
    ("TOTAL", "CONSUMPTION", USED, KWH),
]


def write_report(path, has_quality):
    def row(label, cells, mark=""):
        marks = [[mark] * (has_quality and meter != "TOTAL") for meter, *_ in REPORT]
        return [label, *(each for cell, own in zip(cells, marks, strict=True) for each in (cell, *own))]

    book = openpyxl.Workbook()
    meters, directions, codes, values = zip(*REPORT, strict=True)
    for cells in (
        row("MeteringPointId", meters, "MM"),
        row("Name", ["A member"] * 5),
        row("Energy direction", directions),
        row("MeterCode", codes),
    ):
        book.active.append(cells)
    book.active.append(row("Spaltensumme", map(sum, values), "L3") if has_quality else [])
    for i, time in enumerate(TIMES):
        book.active.append(
            row(f"{time:%d.%m.%Y %H:%M}", [each[i] for each in values], "L3" if i < 3 else "L1")
        )
    book.save(path)


@pytest.mark.parametrize("has_quality", [False, True], ids=["older", "newer"])
def test_an_eda_report_counts_each_meter_once_and_shows_its_shares(tmp_path, has_quality):
    write_report(path := tmp_path / "report.xlsx", has_quality)
    found = {summary.name: summary for summary in inspect_file(path, path.name, Hints()).summaries}
    assert found["AT01 consumption allocated"].total_kwh == approx(KWH.sum() / 4)
    assert found["AT01 consumption metered"].rows["note"].eq(PROVISIONAL).sum() == 3 * has_quality
    assert 'aus neuer Quelle [KWH]" is left out: an unknown label' in run("init", tmp_path).stderr
    assert counted(tmp_path) == {
        "AT01": ("demand", approx(KWH.sum())),
        "AT02_generation": ("generation", approx(2 * KWH.sum())),
    }


def test_a_source_that_names_an_eda_reports_own_columns_reads_those(tmp_path):
    write_report(path := tmp_path / "report.xlsx", False)
    value = {"column": "Gesamte gemeinschaftliche Erzeugung [KWH]", "series": "roof", "unit": "kWh"}
    source = Source.model_validate({"files": "*", "time": {"column": "MeterCode"}, "values": [value]})
    [channel] = read_file(path, path.name, source, "Europe/Vienna").channels
    assert channel.rows["value"].to_numpy() == approx(KWH[::-1] * 2)
