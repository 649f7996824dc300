import csv
import io
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal as D

import openpyxl
import pytest

from energy_pipeline.community.closing import close_month
from energy_pipeline.community.documents import as_csv, as_excel, file_stems, statement_html, statement_table
from energy_pipeline.community.statements import statement_intervals, statements
from energy_pipeline.errors import InputError
from energy_pipeline.site.clock import Month

JANUARY, FEBRUARY, MARCH = (Month(2024, number) for number in (1, 2, 3))
PAIR = {"home": {"series": ["home"], "key": 1}, "roof": {"series": ["roof"]}}


def statement(db, member, month):
    return next((found for found in statements(db, month) if found.member == member), None)


def close(billing, month):
    close_month(billing.db, billing.site, month, datetime(2024, 4, 2, tzinfo=UTC))


def winter(billing, last_day_of_january, members=PAIR):
    """From 30 January to 1 March the roof gives 2 kW, and the home draws 1 kW but on 31 January."""
    home = [1] * 24 + [last_day_of_january] * 24 + [1] * 24 * 30
    return billing.run({"home": home, "roof": [2] * len(home)}, members, start="2024-01-30")


def test_statement_in_euros_matches_one_worked_out_independently(billing):
    tariff = {
        "import": [{"price": 0.41, "hours": "01:00-02:00"}, {"price": 0.2869}],
        "export": 0.1231,
        "community": 0.2,
    }
    members = {
        "ash": {"series": ["a", "roof_a"], "key": 0.5},
        "birch": {"series": ["b", "roof_b"], "key": 0.25},
    }
    billing.run(
        {"a": [30, 50, 10], "roof_a": [0, 10, 90], "b": [0, 5, 70], "roof_b": [0, 35, 0]},
        members,
        tariff=tariff,
    )
    figures = statement(billing.db, "ash", MARCH).figures
    # Ash imports 30. Then it receives half of 30 and imports 25. Then it supplies a quarter of its 80.
    assert [(line.kwh, line.price, line.amount) for line in figures.lines] == [
        (15, D("0.2"), D("3.00")),
        (20, D("0.2"), D("-4.00")),
        (30, D("0.2869"), D("8.61")),
        (25, D("0.41"), D("10.25")),
        (60, D("0.1231"), D("-7.39")),
    ]
    assert (figures.demand_kwh, figures.generation_kwh, figures.total_amount) == (90, 100, D("10.47"))
    assert figures.saving_amount == D("25.01") - D("9.85") - D("10.47")  # alone: 8.607 + 16.4, less 9.848


def test_cents_balance_where_rounding_each_member_would_not(billing):
    homes = {name: {"series": [name]} for name in ("a", "b", "c", "roof")}
    billing.run({"a": [0.52], "b": [0.5215], "c": [0.518], "roof": [9]}, homes, "pro_rata")
    # 10.40, 10.43 and 10.36 cents make 31.19: the odd cent goes to the largest remainder.
    totals = {s.member: s.figures.community_amount for s in statements(billing.db, MARCH)}
    assert totals == {"a": D("0.10"), "b": D("0.11"), "c": D("0.10"), "roof": D("-0.31")}


def test_half_a_cent_is_rounded_as_a_decimal_not_as_a_float(billing):
    billing.run({"home": [3.35], "roof": [0]}, PAIR)
    assert statement(billing.db, "home", MARCH).amount_due == D("1.01")  # 1.005, which a float holds as less


def test_late_data_leaves_the_closed_statement_and_is_billed_with_the_next(billing):
    close(winter(billing, None), JANUARY)
    closed = statement(billing.db, "home", JANUARY)
    assert (closed.amount_due, closed.estimated_days) == (D("9.60"), (date(2024, 1, 31),))

    winter(billing, 3)  # each of 24 hours: 1 kWh more from the community, and 1 from the grid
    after = statement(billing.db, "home", JANUARY)
    assert (after.figures, after.amount_due) == (closed.figures, closed.amount_due)
    assert statement_intervals(billing.db, "home", JANUARY)["demand_kwh"].sum() == 48
    [correction] = after.later_corrections
    assert (correction.total_amount, correction.billed_in) == (D("12.00"), FEBRUARY.first_day)
    assert (correction.imported_kwh, correction.estimated_intervals) == (24, -24)
    february = statements(billing.db, FEBRUARY)
    assert february[0].amount_due == D("139.20") + D("12.00")
    assert sum(c.community_amount for s in february for c in s.corrections) == 0
    assert "Correction for January 2024" in statement_html(february[0])


def test_correction_is_billed_once_and_a_second_change_bills_only_the_difference(billing):
    close(winter(billing, 1), JANUARY)
    close(winter(billing, 3), FEBRUARY)
    assert statement(billing.db, "home", MARCH).corrections == ()
    winter(billing, 4)
    assert statement(billing.db, "home", FEBRUARY).amount_due == D("151.20")
    assert [c.total_amount for c in statement(billing.db, "home", MARCH).corrections] == [D("7.20")]


def test_member_who_has_left_gets_a_statement_with_only_the_correction(billing):
    leaving = PAIR | {"home": PAIR["home"] | {"to": date(2024, 1, 31)}}
    close(winter(billing, 1, leaving), JANUARY)
    assert statement(billing.db, "home", FEBRUARY) is None
    winter(billing, 0, leaving)
    assert "The community pays you: <strong>4.80\xa0EUR" in statement_html(
        statement(billing.db, "home", FEBRUARY)
    )


def test_member_entered_after_closing_is_billed_by_correction_and_adds_no_closed_statement(billing):
    close(winter(billing, 1, {"roof": PAIR["roof"] | {"key": 0}}), JANUARY)
    winter(billing, 1)
    assert [s.member for s in statements(billing.db, JANUARY)] == ["roof"]
    assert [c.total_amount for c in statement(billing.db, "home", FEBRUARY).corrections] == [D("9.60")]


def test_closed_month_whose_files_are_gone_is_not_refunded(billing):
    close(winter(billing, 1), JANUARY)
    billing.run({"home": [1], "roof": [2]}, PAIR, start="2024-02-01")
    assert statement(billing.db, "home", JANUARY).amount_due == D("9.60")
    assert statement(billing.db, "home", FEBRUARY).corrections == ()


def test_closed_month_of_which_only_the_last_hours_are_left_is_not_refunded(billing):
    close(winter(billing, 1), JANUARY)
    billing.run({"home": [1] * 4, "roof": [2] * 4}, PAIR, start="2024-01-31 22:00")
    assert statement(billing.db, "home", FEBRUARY).corrections == ()
    assert any("billed for 2024-01 have since been removed" in warning for warning in billing.warnings())
    assert not winter(billing, 1).warnings()


def test_a_reading_dated_in_the_future_bills_no_one_until_then(billing):
    today = datetime.now(UTC).date()
    billing.run({"home": [1] * 24 * 50, "roof": [2] * 24}, PAIR, start=str(today - timedelta(days=3)))
    assert billing.frame("from out_sharing").starts_at.max() <= datetime.now(UTC)


def test_one_reading_in_the_future_does_not_carry_the_readings_to_the_months_end(billing):
    first = (datetime.now(UTC).date() - timedelta(days=62)).replace(day=1)
    billing.run({"home": [1] * 48 + [None] * 24 * 100 + [1], "roof": [2] * 48}, PAIR, start=str(first))
    with pytest.raises(InputError, match="The readings end at"):
        billing.close(f"{first:%Y-%m}", force=True)


def test_month_is_closed_only_once_and_only_when_it_is_whole(billing):
    close(winter(billing, 1), JANUARY)
    refusals = {
        JANUARY: "closed already",
        MARCH: "readings end at 2024-03-02 00:00",
        MARCH + 1: "No member has",
    }
    for month, cause in refusals.items():
        with pytest.raises(InputError, match=cause):
            close(billing, month)


def test_month_that_the_tariff_does_not_cover_has_no_amounts_and_cannot_be_closed(billing):
    tariff = {"import": [{"price": 0.3, "from": date(2024, 2, 1)}], "export": 0.1}
    billing.run({"home": [1] * 25, "roof": [2] * 25}, PAIR, start="2024-01-31", tariff=tariff)
    assert billing.column("received_amount", "out_statements")["home"] == [None, D("0.20")]
    assert billing.findings() == {
        ("no_price", "tariff", "warning"),
        ("no_community_price", "tariff", "notice"),
    }
    assert "2024-01 have no amounts" in billing.warnings()[0]
    assert "energy alone" in statement_html(statement(billing.db, "home", JANUARY))
    with pytest.raises(InputError, match="lacks prices"):
        close(billing, JANUARY)


def test_names_stay_text_in_pages_sheets_and_file_names(billing):
    names = ["=1+1", "007", "<b>Å & 'Ø'</b>", "../up", "Ash", "ash"]
    members = {name: {"series": [f"s{i}"]} for i, name in enumerate(names)}
    found = statements(billing.run({f"s{i}": [1] for i in range(6)}, members, "pro_rata").db, MARCH)
    table = statement_table(found)

    sheet = openpyxl.load_workbook(io.BytesIO(as_excel({"Statements": table}))).active
    assert {(cell.value, cell.data_type) for cell in sheet["A"][1:]} == {(name, "s") for name in names}
    rows = list(csv.DictReader(io.StringIO(as_csv(table).decode("utf-8-sig"))))
    assert {row["member"] for row in rows} == {"'=1+1", *names[1:]}
    assert {row["total_amount"] for row in rows} == {"0.30"}
    assert "<b>" not in statement_html(statement(billing.db, names[2], MARCH))
    stems = file_stems(names).values()
    assert len({stem.lower() for stem in stems}) == 6
    assert not any("/" in stem or stem.startswith(".") for stem in stems)
