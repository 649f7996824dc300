import sqlite3
from datetime import date
from decimal import Decimal as D

import pytest

from energy_pipeline.community.billing import ledger
from tests.billing.club import BILLING, MEMBERSHIP, Club, steady


def test_closing_issues_what_a_sum_by_hand_gives_and_a_dry_run_issues_nothing(club):
    said = club.call("close-month", "--month", "2024-01", "--dry-run")
    assert "ash invoice 26.80 5.36 32.16 debit 32.16 EUR" in said
    assert "keeps 24.60 EUR net: 18.60 from prices" in said  # 372 kWh at 0.05, and three fees
    assert (club.documents(), club.sql("from closed_statements")) == ([], [])

    assert club.close(1).totals(1) == [
        ("ash", "invoice", "26.80", "5.36"),  # 124 kWh at 0.20, and the fee
        ("birch", "invoice", "51.60", "10.32"),
        ("roof", "invoice", "2.00", "0.40"),
        ("roof", "credit_note", "-55.80", "0.00"),
    ]
    documents = club.close(2).documents()
    assert [each.number for each in documents] == [f"{date.today().year}-{n:05}" for n in range(1, 9)]
    assert [(each.payment.method, each.payment.amount) for each in documents[:3]] == [
        ("debit", D("32.16")),
        ("transfer", D("61.92")),
        ("payout", D("-53.40")),
    ]
    with (
        ledger.opened(club.project.home) as own,
        pytest.raises(sqlite3.IntegrityError, match="cannot be changed"),
    ):
        own.rows("update documents set net = 0")


def test_a_correction_names_its_invoice_and_cause_and_keeps_its_rate(club):
    club.close(1).correct("a,2024-01-10,2024-01-11,96,Read on site").set(
        billing={"vat": {"2024-01-01": 0.2, "2024-02-01": 0.1}}
    )
    assert club.run().close(2).totals(2)[:2] == [
        ("ash", "invoice", "25.20", "2.52"),
        ("ash", "correction", "1.60", "0.32"),
    ]
    first, _, correction = club.documents("ash")
    assert correction.amends == (first.number, first.issued_on)
    assert [(line.quantity, line.amount) for line in correction.lines] == [
        (-124, D("-24.80")),
        (132, D("26.40")),
    ]
    assert "96.000 kWh in place of 48.000 kWh" in correction.causes[0]
    assert club.documents("roof")[-1].causes == ("Another member's reading changed, which moved the share.",)
    assert [kind for _, kind, *_ in club.run().close(3).totals(3)].count("correction") == 0


def test_members_have_their_own_prices_and_rates_and_each_price_has_its_line(club):
    buy = [{"price": 0.1, "hours": "10:00-11:00"}, {"price": 0.2}]
    fees = [MEMBERSHIP | {"vat": 0}]
    club.set({"birch": {"buy": "0,17"}, "roof": {"sell": 0.11, "vat": "13%"}}, {"buy": buy, "fees": fees})
    ash, birch, _, roof = club.run().close(1).documents()
    assert [(line.quantity, line.price) for line in ash.lines[:2]] == [(31, D("0.1")), (93, D("0.2"))]
    assert [(each.rate, each.net, each.vat) for each in ash.vat_sums] == [
        (0, 2, 0),
        (D("0.2"), D("21.70"), D("4.34")),
    ]
    assert (birch.net, roof.net, roof.vat) == (D("44.16"), D("-40.92"), D("-5.32"))


def test_an_undated_edit_of_a_price_is_refused_and_one_of_the_grids_is_no_correction(club):
    club.set(tariff={"import": 0.30}).run().close(1).set(tariff={"import": 0.35}).run()
    assert (club.sql("from stg_corrections"), club.findings()) == ([], set())
    club.set({"ash": {"buy": 0.25}}, {"sell": 0.16}).run()
    said = club.call("close-month", "--month", "2024-02", code=1)
    assert "own price for energy taken was changed" in said and "rebill 6.20 EUR to ash" in said
    assert ("roof", "correction", "-3.72", "0.00") in club.close(2, flags=["--force"]).totals(2)


def test_fees_go_by_days_and_a_yearly_one_is_refunded_when_a_member_leaves(club):
    fees = [
        MEMBERSHIP | {"amount": 3.10},
        {"text": "Dues", "amount": 36.60, "per": "year"},
        {"text": "Levy", "amount": 5, "per": "once", "from": "2024-02-01", "members": ["ash"]},
        {"text": "Entry", "amount": 7, "per": "joining"},
    ]
    club.set({"birch": {"from": "2024-01-22"}}, {"fees": fees}).run().close(1)

    def fees_of(member):
        return [
            (line.text, str(line.amount))
            for each in club.documents(member)
            for line in each.lines
            if line.text
        ]

    assert sorted(fees_of("birch")) == [("Dues", "34.50"), ("Entry", "7.00"), ("Membership", "1.00")]
    # A new name or amount reaches no fee that was invoiced.
    fees[:2] = [MEMBERSHIP | {"amount": 2.90}, fees[1] | {"text": "Yearly dues"}]
    club.set({"birch": {"to": "2024-02-10"}}, {"fees": fees}).run().close(2, 3)
    assert fees_of("birch")[3:] == [("Membership", "1.00"), ("Dues", "-34.50"), ("Dues", "2.00")]
    assert sorted(fees_of("ash")) == [
        ("Dues", "36.60"),
        ("Levy", "5.00"),
        *[("Membership", n) for n in ("2.90", "2.90", "3.10")],
    ]


def test_a_quarter_has_one_invoice_with_its_corrections_in_it(club):
    club.set(billing={"every": "quarter"}).close(1).correct("a,2024-01-10,2024-01-11,96,").run().close(2)
    assert "last month of the quarter" in club.invoices(2, code=1)
    assert club.close(3).totals(3)[0] == (
        "ash",
        "invoice",
        "80.40",
        "16.08",
    )  # 91 days of 4 kWh, 8 more, 3 fees
    assert len(club.close(4).documents()) == 4


def test_small_amounts_are_carried_forward_but_not_from_a_members_last_invoice(club):
    club.set({"birch": {"to": "2024-01-05"}}, {"minimum": 50}).run().close(1)
    assert (club.statuses()["ash"], club.documents("birch")[0].payment.method) == ("carried", "transfer")
    payment = club.close(2).documents("ash")[-1].payment
    assert (payment.method, payment.carried, payment.amount) == ("debit", D("32.16"), D("62.40"))
    club.invoices(2, "--out", club.out)
    assert club.sql("select distinct status from out_invoices where member = 'ash'") == [("ordered",)]


def test_a_month_closed_before_billing_is_invoiced_only_when_asked(tmp_path):
    club = Club(tmp_path)
    club.site.pop("billing")
    club.set(tariff={"community": 0.18}).deliver(steady("2024-04-01")).run().close(1)
    club.set(billing=BILLING, tariff=None).correct("a,2024-01-10,2024-01-11,96,").run()
    assert "closed before billing" in club.invoices(1, code=1).replace(":", "")
    assert club.close(2).totals(2)[:2] == [
        ("ash", "invoice", "23.20", "4.64"),
        ("ash", "correction", "1.44", "0.00"),
    ]
    assert club.totals(1) == []

    club.invoices(1, "--issue", "--member", "ash")
    assert club.totals(1) == [("ash", "invoice", "23.76", "4.75"), ("ash", "correction", "-1.44", "0.00")]
    assert "no document would differ" in club.invoices(1, "--issue", "--member", "ash")
    assert len(club.run().close(3).totals(3)) == 3


def test_documents_with_a_wrong_address_or_rate_are_cancelled_and_issued_anew_once(club):
    assert "no document would differ" in club.close(1).invoices(1, "--issue")
    club.set({"birch": {"address": "Other Lane 9, 00000 Milltown"}, "roof": {"vat": 0.13}})
    club.invoices(1, "--issue", "--dry-run")
    assert len(club.documents()) == 4
    club.invoices(1, "--issue")
    old, cancellation, new = club.documents("birch")
    assert (cancellation.amends[0], cancellation.total, new.total) == (old.number, -old.total, old.total)
    assert (new.head.recipient.address[:5], new.payment.amount) == ("Other", old.total)
    assert new.payment.replaces == (old.number,)
    assert sum(each.total for each in club.documents("roof")) == D("2.40") - D("63.05")
    assert "no document would differ" in club.invoices(1, "--issue")
    club.correct("b,2024-01-10,2024-01-10,0,").run().close(2)
    assert club.documents("birch")[-1].amends[0] == new.number


def test_the_statement_says_what_is_settled_with_the_community(club):
    club.set(tariff={"import": 0.30, "export": 0.05}).run().close(1)
    for month in ("2024-01", "2024-02"):
        club.call("statements", "--month", month, "--out", club.out)
    closed, running = ((club.out / f"2024-0{n}-ash.html").read_text(encoding="utf-8") for n in (1, 2))
    assert "You pay the community: <strong>32.16" in closed
    assert "186.00" in closed and "saved you about 7.44" in closed  # 124 kWh at 0.30, less 0.24 with VAT
    assert "You pay the community: <strong>23.20" in running and "before fees and VAT" in running
