"""Import and export registers, and the grid operator's allocation."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import yaml
from click.testing import CliRunner
from pytest import approx

from energy_pipeline.cli.main import main
from tests.billing.club import Club, steady

SHARED = "select member, received_kwh, supplied_kwh from out_member_months where month = '2024-01-01'"


def with_registers(folder, export, **community):
    """Ash draws and feeds in 1 kWh from 09:00 to 10:00. Then, until 14:00, it only feeds in."""
    readings = steady("2024-04-01").rename(columns={"roof": export})
    readings.loc[readings[export] > 0, "a"] = 0
    readings.loc[readings.index.hour == 9, export] = 1
    club = Club(folder)
    club.members = {"ash": {"series": f"a;{export}"}, "birch": {"series": "b"}}
    return club.set(community=club.site["community"] | community).deliver(readings).run()


@pytest.mark.parametrize(
    ("export", "given"), [("roof_export", {}), ("roof", {"export_registers": {"ro*": True}})]
)
def test_registers_are_shared_as_they_are_and_give_no_self_consumption(tmp_path, export, given):
    club = with_registers(tmp_path, export, **given)
    assert sorted(club.sql(SHARED)) == [
        ("ash", approx(31 / 3), approx(31 * 9)),
        ("birch", approx(31 * (8 + 2 / 3)), 0),
    ]
    query = "select distinct self_consumption, self_sufficiency from {} where feeds_grid"
    assert [club.sql(query.format(t)) for t in ("out_member_months", "out_community_months")] == [
        [(None, None)]
    ] * 2
    club.call("statements", "--month", "2024-01", "--out", club.out)
    assert "You drew 620.000 kWh and fed in 1,271.000" in (club.out / "2024-01-ash.html").read_text()


def test_registers_under_other_names_refuse_the_closing_and_can_be_dated(tmp_path):
    club = with_registers(tmp_path, "roof")
    assert "export_registers" in club.call("close-month", "--month", "2024-01", code=1)
    club.close(1, flags=["--force"])
    community = club.site["community"]
    club.set(community=community | {"export_registers": {"roof": True}}).run()
    assert "export_registers: {METER: 2024-02-01}" in club.call("close-month", "--month", "2024-02", code=1)
    club.set(community=community | {"export_registers": {"roof": "2024-02-01"}}).run().close(2)
    assert [kind for _, kind, *_ in club.totals(2)] == ["invoice", "credit_note", "invoice"]


def test_a_month_that_was_closed_netted_stays_so(tmp_path):
    club = with_registers(tmp_path, "roof_export", export_registers={"*": False}).close(1)
    club.set(community={"sharing": "pro_rata", "members": "members.csv"}).run().close(2).run()
    assert club.sql("from stg_corrections") == []
    assert [
        kwh for (kwh,) in club.sql("select own_kwh from out_statements where member = 'ash' order by month")
    ] == [31, 0, 0]


COLUMNS = [
    ("AT01", "CONSUMPTION", "Gesamtverbrauch lt. Messung (bei Teilnahme gem. Erzeugung)", 1.0),
    ("AT01", "CONSUMPTION", "Eigendeckung gemeinschaftliche Erzeugung", 0.25),
    ("AT02", "GENERATION", "Gesamte gemeinschaftliche Erzeugung", 2.0),
    ("AT02", "GENERATION", "Gesamt/Überschusserzeugung, Gemeinschaftsüberschuss", 1.75),
    ("AT02", "GENERATION", "Erzeugung lt. Messung entsprechend dem Teilnahmefaktor und EC-ID", 1.0),
    ("AT02", "GENERATION", "Restüberschuss bei EG und je ZP", 0.75),
]


def write_report(file, month, quality="L1", taken=0.25):
    """The first day has that `quality` and share. A column of surplus is zero out of its time."""
    book, start = openpyxl.Workbook(), pd.Timestamp(2024, month, 1)
    for label, position in (("MeteringPointId", 0), ("Energy direction", 1), ("MeterCode", 2)):
        cells = ((own[position] + " [KWH]" * (position == 2), "MM" * (not position)) for own in COLUMNS)
        book.active.append([label, *(cell for pair in cells for cell in pair)])
    for time in pd.date_range(start, start + pd.offsets.MonthBegin(), freq="h", inclusive="left"):
        is_new = time >= pd.Timestamp("2024-04-08")
        values = (
            np.array([own[3] for own in COLUMNS])
            * [1, 1, 1, not is_new, is_new, is_new]
            * (1 + time.hour % 2)
        )
        values[1] *= taken / 0.25 if time.day == 1 else 1
        marks = quality if time.day == 1 else "L1"
        book.active.append([f"{time:%d.%m.%Y %H:%M}", *(cell for value in values for cell in (value, marks))])
    book.save(file)


def test_the_allocation_is_billed_once_it_is_final_and_corrected_when_it_changes(tmp_path):
    write_report(tmp_path / "report_1.xlsx", 4, "L3", taken=0.5)
    write_report(tmp_path / "report_2.xlsx", 5)
    assert CliRunner().invoke(main, ["init", str(tmp_path), "--timezone", "Europe/Vienna"]).exit_code == 0
    club = Club(tmp_path)
    club.site |= yaml.safe_load((tmp_path / "site.yaml").read_text())
    club.members = {"ash": {"series": "AT01"}, "roof": {"series": "AT02_generation"}}
    club.set(community={"sharing": "allocated", "members": "members.csv"}, forecasts=None).run()
    said = club.call("close-month", "--month", "2024-04", "--force", "--dry-run", code=1)
    assert 'provisional (L3) for "AT01" on 1 April' in said and "ash 279.000 1080.000" in said
    assert "members took 279.000 kWh and supplied 270.000" in said

    write_report(tmp_path / "report_3.xlsx", 4, "L2")
    club.run()
    write_report(tmp_path / "report_4.xlsx", 4, "L3", taken=0.75)  # an old download, found late
    assert club.run().close(4).totals(4) == [
        ("ash", "invoice", "54.00", "10.80"),
        ("roof", "credit_note", "-40.50", "0.00"),
    ]

    for name in ("report_1.xlsx", "report_3.xlsx"):
        (tmp_path / name).unlink()
        club.call("forget", name)
    assert club.run().sql("from stg_corrections") == []

    write_report(tmp_path / "report_5.xlsx", 4, "L1", taken=0.125)
    assert ("ash", "correction", "-0.90", "-0.18") in club.run().close(5).totals(5)
    assert club.documents("ash")[-1].causes == (
        'The allocation for meter "AT01" on 1 April is now 4.500 kWh in place of 9.000 kWh.',
    )


def test_a_month_without_its_allocation_is_refused(club):
    club.set(
        community={"sharing": {"2024-01-01": "pro_rata", "2024-02-01": "allocated"}, "members": "members.csv"}
    )
    assert "allocation is missing" in club.run().close(1).call("close-month", "--month", "2024-02", code=1)
