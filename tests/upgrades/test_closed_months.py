"""Months that format 1 closed have no stored settings or readings. The upgrade infers them."""

import tarfile
from pathlib import Path

import duckdb
import pandas as pd
import pytest

from energy_pipeline.project import Project
from energy_pipeline.warehouse.findings import open_findings
from tests.billing_steps import update_bills


@pytest.fixture
def site(tmp_path):
    """February and March are closed. With March, a correction of the shop's 13 February was billed."""
    with tarfile.open(Path(__file__).with_name("format_1.tar.xz")) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path, [member for member in archive if "/dagster" not in member.name])
    return tmp_path / "site"


def before_upgrade(site, query):
    with duckdb.connect(site / ".energy-pipeline/warehouse.duckdb") as db:
        db.execute(query)


def edits(project):
    with project.warehouse.reading() as db:
        return [finding for finding in open_findings(db) if finding.kind == "closed_month_edited"]


def test_upgrade_raises_no_alarm_keeps_billed_readings_and_finds_a_later_edit(site):
    with (site / "corrections.csv").open("a") as file:
        file.write("house,2024-02-10,2024-03-10,,\n")  # an exclusion, which would be estimated
    project = update_bills(Project.open(site))
    assert project.warehouse.frame("from stg_corrections").empty
    assert edits(project) == []

    text = (site / "site.yaml").read_text()
    (site / "site.yaml").write_text(text.replace("import: 0.30", "import: 0.40"))
    [finding] = edits(update_bills(Project.open(site)))
    kwh = project.warehouse.frame("select sum(imported_kwh) from closed_statements where member = 'shop'")
    amount = float(finding.effect.partition(" EUR to shop")[0].split()[-1])
    assert amount == pytest.approx(0.10 * kwh.iloc[0, 0], abs=0.02)


def test_correction_and_new_name_that_were_not_yet_billed_are_told_from_the_books(site):
    before_upgrade(
        site,
        """
        delete from closed_statements where billed_in != month;
        update closed_statements set member = 'store' where member = 'shop' and month = '2024-03-01';
        update closed_intervals set member = 'store' where member = 'shop' and month = '2024-03-01'
        """,
    )
    project = update_bills(Project.open(site))
    [cause] = project.warehouse.frame("from out_correction_causes where cause = 'operator'").to_dict(
        "records"
    )
    meters = pd.read_csv(site / "meters.csv", index_col="time", parse_dates=True).tz_convert("Europe/Berlin")
    assert cause["old_kwh"] == pytest.approx(meters.loc["2024-02-13", "shop"].sum())
    assert (cause["member"], cause["new_kwh"], cause["note"]) == ("shop", 120, "read from the panel")
    [finding] = edits(project)
    assert (finding.subject, "2024-03" in finding.cause, "2024-02" in finding.cause) == (
        "shop, store",
        True,
        False,
    )
