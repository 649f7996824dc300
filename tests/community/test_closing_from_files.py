"""close-month on a site whose files and site.yaml change between runs."""

import hashlib

import pandas as pd
import pytest
from click.testing import CliRunner

from energy_pipeline.cli.main import main
from energy_pipeline.findings.updating import review_site
from energy_pipeline.warehouse.findings import open_findings
from tests.billing_steps import update_bills

SPOT = {"files": "spot.csv", "column": "price", "per": "kWh", "time": {"column": "time", "marks": "start"}}


class Barn:
    """One member, whose meter draws 0.9 and 1.1 kW by turns, at 0.30 per kWh. All is in UTC."""

    def __init__(self, make_project, folder):
        self.make_project, self.folder = make_project, folder
        self.correct()
        self.write("a.csv", "2024-01-01", "2024-03-02")

    def write(self, name, first, end, factor=1, column="kw", mode="w"):
        hours = pd.date_range(first, end, freq="h", inclusive="left", name="time")
        values = pd.Series(factor * (0.9 + 0.2 * (hours.hour % 2)), hours, name=column).round(3)
        values.to_csv(self.folder / name, mode=mode, header=mode == "w")

    def correct(self, *lines):
        (self.folder / "fixes.txt").write_text(
            "\n".join(["series,from,to,kwh,note", *lines]) if lines else ""
        )

    def run(self, scale=1, capacity=None, **keys):
        value = {"column": "kw", "series": "a", "unit": "kW", "scale": scale}
        self.project = self.make_project(
            timezone="UTC",
            readings=[{"files": "a*.csv", "time": {"column": "time", "marks": "start"}, "values": [value]}],
            series={"a": {"kind": "demand", "capacity_kw": capacity}},
            corrections="fixes.txt",
            community={"sharing": "pro_rata", "members": {"barn": {"series": ["a"]}}},
            **{"tariff": {"import": 0.30, "community": 0.2}} | keys,
        )
        update_bills(self.project)
        return self

    def call(self, command, month, *options):
        arguments = [command, str(self.folder), "--month", month, *map(str, options)]
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        return result.exit_code, " ".join(result.output.split())

    def severities(self, kind):
        with self.project.warehouse.reading() as db:
            return [finding.severity for finding in open_findings(db) if finding.kind == kind]

    def look(self, month):
        return self.call("close-month", month, "--dry-run")


@pytest.fixture
def barn(make_project, tmp_path):
    return Barn(make_project, tmp_path)


def test_dry_run_shows_bills_and_causes_and_changes_nothing(barn, tmp_path):
    assert barn.run().call("close-month", "2024-01")[0] == 0
    barn.correct("a,2024-01-10,2024-01-11,148,read <on> site", "a,2024-01-20,2024-01-20,,doubtful")
    assert "the corrections" in barn.look("2024-02")[1]  # have changed since the last run
    stored = hashlib.sha256(barn.run().project.warehouse.path.read_bytes()).digest()
    code, said = barn.look("2024-02")
    assert (code, hashlib.sha256(barn.project.warehouse.path.read_bytes()).digest()) == (0, stored)
    assert "barn 0.000 0.000 0% 0.00 EUR 0.00 EUR 0.00 EUR 208.80 EUR" in said  # it shares with no one
    assert "0.00 EUR, and about 30.00 EUR with their own supplier" in said
    assert '10 to 11 January: 148.000 kWh in place of 48.000 kWh. Note: "read <on> site"' in said

    barn.call("close-month", "2024-02")
    barn.call("statements", "2024-02", "--out", tmp_path / "out", "--format", "csv")
    [cause] = pd.read_csv(tmp_path / "out/2024-02.causes.csv").to_dict("records")
    assert (cause["month"], cause["cause"], cause["new_kwh"]) == ("2024-01", "operator", 148)
    barn.call("statements", "2024-02", "--out", tmp_path / "out")
    assert "read &lt;on&gt; site" in (tmp_path / "out/2024-02-barn.html").read_text(encoding="utf-8")


def test_only_unread_files_with_news_for_the_month_stop_it(barn):
    barn.run().write("a.csv", "2024-03-02", "2024-03-03", mode="a")
    assert barn.look("2024-01")[0] == 0
    barn.write("a (1).csv", "2024-01-05", "2024-01-06", factor=2)
    code, said = barn.look("2024-01")
    assert (code, "newest readings in a (1).csv" in said) == (1, True)


def test_edited_scale_or_capacity_is_refused_but_new_spot_prices_are_not(barn):
    tariff = {"import": {"spot": 1}, "community": 0.2, "spot": SPOT}
    barn.write("spot.csv", "2024-01-01", "2024-03-02", factor=0.3, column="price")
    barn.write("a.csv", "2024-01-15 01:00", "2024-01-15 02:00", factor=10 / 1.1, mode="a")
    barn.run(capacity=5, tariff=tariff).call("close-month", "2024-01")

    code, said = barn.run(capacity=50, tariff=tariff).look("2024-02")
    assert (code, 'capacity_kw of meter "a" was changed from 5 to 50' in said) == (1, True)
    code, said = barn.run(scale=2, capacity=5, tariff=tariff).look("2024-02")
    assert (code, 'scale of meter "a" was changed from 1 to 2' in said) == (1, True)
    barn.write("spot.csv", "2024-01-01", "2024-03-02", factor=0.4, column="price")
    code, said = barn.run(capacity=5, tariff=tariff).look("2024-02")
    assert (code, "The spot prices for 1 to 31 January were corrected" in said) == (0, True)


def test_zeros_that_would_refund_a_closed_month_are_refused(barn):
    barn.run().call("close-month", "2024-01")
    barn.write("a (1).csv", "2024-01-20", "2024-01-23", factor=0)
    code, said = barn.run().look("2024-02")
    assert (code, "worth 21.60 EUR. These zeros would correct a closed month" in said) == (1, True)
    review_site(barn.project)
    assert barn.severities("suspect_zero") == ["warning"]
    barn.write("a (1).csv", "2024-01-20", "2024-01-23")
    assert barn.run().look("2024-02")[0] == 0


def test_a_week_in_another_unit_is_refused_until_it_is_corrected(barn):
    barn.write("a (1).csv", "2024-02-10", "2024-02-17", factor=1000)
    barn.run().write("a (1).csv", "2024-02-10", "2024-02-17", factor=1001)
    code, said = barn.run().look("2024-02")
    assert (code, 'from about 2024-02-10 the values of "a" rise by a factor' in said) == (1, True)
    assert barn.look("2024-01")[0] == 0
    barn.correct("a,2024-02-10,2024-02-16,168,in Wh; agreed by phone", "a,2024-02-20,2024-02-20,24,so; on")
    code, said = barn.run().look("2024-02")
    assert (code, "208.80 EUR" in said, barn.severities("units")) == (0, True, [])


def test_a_correction_that_changes_no_bill_is_told(barn):
    barn.correct("b*,2024-02-10,2024-02-11,5,", "a,2024-02-12,2024-02-12,5,")
    said = barn.run().look("2024-02")[1]
    assert (said.count("changes no bill"), 'correction of "b*" from 2024-02-10' in said) == (1, True)


def test_an_edit_is_told_with_the_days_of_all_closed_months(barn, tmp_path):
    barn.write("a.csv", "2024-01-01", "2024-04-02")
    for month in ("2024-01", "2024-02"):
        barn.run().call("close-month", month)
    barn.run(tariff={"import": 0.34, "community": 0.2})
    said = barn.call("statements", "2024-03", "--out", tmp_path / "out")[1]
    assert "from 0.3 to 0.34 for 1 January to 29 February" in said


def test_members_are_shown_an_edits_correction_only_once_it_is_billed(barn, tmp_path):
    def amounts():
        barn.call("statements", "2024-02", "--out", tmp_path / "out", "--format", "csv")
        return list(pd.read_csv(tmp_path / "out/2024-02.csv")["total_amount"])

    barn.run().call("close-month", "2024-01")
    barn.run(tariff={"import": 0.20, "community": 0.2})
    assert amounts() == [139.20]  # February's 696 kWh
    assert "-74.40 EUR" in barn.look("2024-02")[1]  # January's 744 kWh
    barn.call("close-month", "2024-02", "--force")
    assert amounts() == [139.20, -74.40]


def test_causes_that_are_gone_leave_the_statements_folder(barn, tmp_path):
    barn.run().call("close-month", "2024-01")
    for lines in (["a,2024-01-10,2024-01-11,148,read on site"], []):
        barn.correct(*lines)
        barn.run().call("statements", "2024-02", "--out", tmp_path / "out", "--format", "csv")
        assert len(pd.read_csv(tmp_path / "out/2024-02.causes.csv")) == len(lines)


def test_suspect_zero_is_refused_until_the_operator_vouches_for_it(barn):
    barn.write("a.csv", "2024-01-01", "2024-02-10")
    barn.write("a.csv", "2024-02-10", "2024-02-13", factor=0, mode="a")
    barn.write("a.csv", "2024-02-13", "2024-03-02", mode="a")
    code, said = barn.run().look("2024-02")
    assert (code, "about 72 kWh are usual, worth 21.60 EUR" in said) == (1, True)
    assert barn.look("2024-01")[0] == barn.call("close-month", "2024-02", "--dry-run", "--force")[0] == 0
    barn.correct("a,2024-02-10,2024-02-12,0,closed for repairs")
    assert barn.run().look("2024-02")[0] == 0
