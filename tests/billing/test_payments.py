import re
from datetime import date, timedelta
from decimal import Decimal as D

import pytest

from benchmarks.billing import account
from tests.billing.club import ISSUER, MEMBERSHIP, codes_in

DAY = date.today() + timedelta(20)  # after the invoices are due


def details(text="", amount=None, end_to_end="NOTPROVIDED", party=None, is_return=False):
    debtor = f"<Dbtr><Pty><Nm>Someone</Nm></Pty></Dbtr><DbtrAcct><Id><IBAN>{party}</IBAN></Id></DbtrAcct>"
    return (
        f"<TxDtls><Refs><EndToEndId>{end_to_end}</EndToEndId></Refs>"
        + f'<Amt Ccy="EUR">{amount}</Amt>' * bool(amount)
        + f"<RltdPties>{debtor}</RltdPties>" * bool(party)
        + f"<RmtInf><Ustrd>{text}</Ustrd></RmtInf>"
        + "<RtrInf><Rsn><Cd>AM04</Cd></Rsn></RtrInf>" * is_return
        + "</TxDtls>"
    )


def signed(amount):
    return (
        f'<Amt Ccy="EUR">{abs(D(amount))}</Amt><CdtDbtInd>{"CRDT" if D(amount) >= 0 else "DBIT"}</CdtDbtInd>'
    )


def camt(club, *entries, day=DAY, missing=0):
    """Each entry is its bank's reference, its amount and the XML of its details."""
    balances = {"OPBD": 100, "CLBD": 100 + missing + sum(D(amount) for _, amount, _ in entries)}
    body = "".join(
        f"<Bal><Tp><CdOrPrtry><Cd>{code}</Cd></CdOrPrtry></Tp>{signed(amount)}<Dt><Dt>{day}</Dt></Dt></Bal>"
        for code, amount in balances.items()
    ) + "".join(
        f"<Ntry>{signed(amount)}<Sts><Cd>{status}</Cd></Sts><BookgDt><Dt>{day}</Dt></BookgDt>"
        f"<AcctSvcrRef>{reference}</AcctSvcrRef><NtryDtls>{inner}</NtryDtls></Ntry>"
        for status, own in (("BOOK", entries), ("PDNG", [("P", "5.00", "")]))
        for reference, amount, inner in own
    )
    (file := club.folder / "statement.xml").write_text(
        '<?xml version="1.0"?><Document '
        'xmlns="urn:iso:std:iso:20022:tech:xsd:camt.053.001.08"><BkToCstmrStmt>'
        f"<Stmt><Acct><Id><IBAN>{ISSUER['iban']}</IBAN></Id></Acct>{body}</Stmt></BkToCstmrStmt></Document>"
    )
    return file


def bank_csv(club, *rows):
    """As a German bank writes it. Each row is a name, an IBAN, a text and an amount."""
    head = "Umsätze;Girokonto\n\n"
    head += "Auftragskonto;Buchungstag;Beguenstigter/Zahlungspflichtiger;IBAN;Verwendungszweck;Betrag (EUR)\n"
    lines = (f"{ISSUER['iban']};{DAY:%d.%m.%y};{';'.join(row)}\n" for row in rows)
    (file := club.folder / "statement.csv").write_text(head + "".join(lines), encoding="cp1252")
    return file


@pytest.fixture
def january(club):
    """Ash is debited 32.16, Birch is to transfer 61.92, and the roof is paid 53.40."""
    club.close(1).invoices(1, "--out", club.out)
    return club.documents()[:3]


def test_references_match_and_a_second_reading_in_any_format_books_nothing(club, january):
    ash, birch, roof = january
    reference = " ".join(re.findall("....?|.", birch.payment.reference.lower()))
    entries = [
        ("1", "32.16", details(end_to_end=ash.number, party=account(1))),
        ("2", "20.00", details(reference, party=account(7))),
        ("3", "20.00", details(reference, party=account(7))),
        ("4", "-53.40", details(end_to_end=roof.number)),
        ("5", "-4.90", details("Account fee")),
    ]
    assert "Nothing was changed" in club.call("payments", camt(club, *entries), "--dry-run")
    assert club.statuses() == {"ash": "ordered", "birch": "open", "roof": "ordered"}
    assert "4 matched, 1 other" in club.call("payments", camt(club, *entries))
    assert "5 known" in club.call("payments", camt(club, *entries))
    said = club.call("payments", bank_csv(club, *[("Someone", account(7), reference, "20,00")] * 2))
    assert "2 known" in said and "Members owe 21.92, and are owed 0.00" in said
    assert club.statuses() == {"ash": "paid", "birch": "part_paid", "roof": "paid"}
    assert "is not written again" in club.invoices(1, "--out", club.out)


def test_a_batch_pays_its_orders_once_though_its_details_come_too(club):
    club.set({"birch": {"mandate": "M-2", "mandate_date": "2023-05-01"}}).close(1).invoices(
        1, "--out", club.out
    )
    [file] = re.findall("<MsgId>(.*?)<", (club.out / "2024-01-debits.xml").read_text())
    club.call("payments", camt(club, ("1", "94.08", f"<Btch><PmtInfId>{file}</PmtInfId></Btch>")))
    assert club.statuses() == {"ash": "paid", "birch": "paid", "roof": "ordered"}
    listed = "".join(details(amount=each.total, end_to_end=each.number) for each in club.documents()[:2])
    assert "Members owe 0.00, and are owed 53.40" in club.call("payments", camt(club, ("1", "94.08", listed)))


@pytest.mark.parametrize("is_collected_first", [True, False])
def test_a_returned_debit_is_open_again_without_the_banks_charge(club, january, mailbox, is_collected_first):
    ash, birch, _ = january
    collected = [("1", "32.16", details(end_to_end=ash.number))], DAY
    returned = [("2", "-35.16", details(end_to_end=ash.number, is_return=True))], DAY + timedelta(3)
    for entries, day in (collected, returned)[:: 1 if is_collected_first else -1]:
        said = club.call("payments", camt(club, *entries, day=day))
    assert "32.16 32.16 returned, overdue" in said and club.findings() == {"payment_overdue"}

    club.call("payments", "--remind", "--dry-run")
    club.call("payments", "--remind")
    assert "reminded lately" in club.call("payments", "--remind")
    assert mailbox.recipients == ["ash", "birch"]
    [code] = codes_in(next(mailbox.mails[0][1].iter_attachments()).get_content())
    assert code.endswith(f"EUR32.16\n\n{ash.payment.reference}")
    paid = [(each.number, each.total, details(each.payment.reference)) for each in (ash, birch)]
    club.call("payments", camt(club, *paid, day=DAY + timedelta(9)))
    assert (club.statuses()["ash"], club.findings()) == ("paid", set())


def test_no_one_is_reminded_before_a_statement_shows_them_late(club, january, mailbox):
    club.call("payments", camt(club, day=date.today()), "--remind")
    assert not mailbox.mails


def test_doubtful_matches_are_only_proposed_and_a_decision_can_be_changed(club, january, mailbox):
    ash, birch, _ = january
    rows = [
        ("Birch", account(2), "Strom", "61,92"),
        ("Birch", account(2), f"Rechnung {ash.number}", "10,00"),
        ("Stranger", account(8), "Spende", "1.000,00"),
        ("Printer", account(9), f"Our invoice {birch.number}", "-61,92"),
    ]
    said = club.call("payments", bank_csv(club, *rows), "--remind")
    assert "3 proposed, 1 unmatched" in said and "birch? (the account is theirs)" in said
    assert (club.statuses()["birch"], mailbox.mails, "payment_undecided" in club.findings()) == (
        "open",
        [],
        True,
    )
    assert "has no proposal" in club.call("payments", "--accept", 1, "--accept", 3, code=1)
    club.call("payments", "--accept", 1, "--assign", "2=ash", "--ignore", 3, "--ignore", 4)
    said = club.call("payments", "--assign", "2=birch", "--accept", 1)
    assert "-10.00 paid too much" in said and club.findings() == set()
    payment = club.close(2).documents("birch")[-1].payment
    assert (payment.carried, payment.amount) == (-10, D("48.08"))


def test_cash_is_booked_by_hand_and_is_not_collected_as_well(club):
    ash = club.close(1).documents()[0]
    club.call("payments", "--by-hand", f"{ash.number}=12,16")
    assert "has 20.00 EUR open" in club.call("payments", "--by-hand", f"{ash.number}=21", code=1)
    assert "1 payment of 20.00 EUR" in club.invoices(1, "--out", club.out)


def test_a_statement_that_cannot_be_trusted_books_nothing(club, january):
    entry = ("1", "61.92", details(january[1].number))
    assert "Entries are missing" in club.call("payments", camt(club, entry, missing=5), code=1)
    rows = ("Birch", "", january[1].number, "61,92"), ("Birch", "", "", "6x")
    assert 'row 5: "6x" is not a number' in club.call("payments", bank_csv(club, *rows), code=1)
    assert "no row names a column of days" in club.call("payments", club.folder / "members.csv", code=1)
    assert club.statuses()["birch"] == "open"


def test_a_payment_that_quotes_one_of_ours_is_no_return_and_none_of_it_is_lost(club, january):
    _, _, roof = january
    assert "1 proposed" in club.call("payments", camt(club, ("1", "200.00", details(roof.payment.reference))))
    club.call("payments", "--accept", "1")
    assert club.sql("select sum(open_amount) from out_invoices where member = 'roof'") == [(D("-253.40"),)]


def test_a_batch_that_the_bank_credits_short_is_proposed_with_the_payment_that_it_lacks(club):
    club.set(members={"birch": {"mandate": "M-2", "mandate_date": "2023-05-01"}}).close(1).invoices(
        1, "--out", club.out
    )
    file_id = re.search("<MsgId>([^<]+)", (club.out / "2024-01-debits.xml").read_text())[1]
    assert "without the payment of ash" in club.call("payments", camt(club, ("1", "61.92", details(file_id))))
    club.call("payments", "--accept", "1")
    assert club.statuses() == {"ash": "returned", "birch": "paid", "roof": "ordered"}


def test_a_withdrawn_file_that_the_bank_executed_is_named(club, january):
    file_id = re.search("<MsgId>([^<]+)", (club.out / "2024-01-debits.xml").read_text())[1]
    club.invoices(1, "--out", club.out, "--withdraw", "2024-01-debits.xml")
    assert "which was withdrawn" in club.call("payments", camt(club, ("1", "32.16", details(file_id))))


def test_a_returned_payout_goes_with_the_next_and_a_refund_is_set_off_against_arrears(club, january):
    _, birch, roof = january
    club.call("payments", camt(club, ("1", "53.40", details(end_to_end=roof.number, is_return=True))))
    assert "payout_returned" in club.findings()
    club.set(
        billing={"fees": [MEMBERSHIP, {"text": "Bonus", "amount": -70, "per": "once", "members": ["birch"]}]}
    )
    club.run().close(2)
    # February: the roof's 348 kWh at 0.15 less its fee, and Birch's (232 * 0.20 + 2 - 70) * 1.2 = -25.92.
    assert club.documents("roof")[-1].payment.amount == D("-53.40") - D("52.20") + D("2.40")
    assert club.documents("birch")[-1].payment.method == "none"
    assert club.sql(f"select open_amount from out_invoices where number = '{birch.number}'") == [
        (D("36.00"),)
    ]


def test_issuing_anew_replaces_a_payment_that_is_not_with_the_bank(club, mailbox):
    club.set(billing={"fees": [MEMBERSHIP | {"amount": 200}]}).close(1)
    first = club.documents("birch")[0]
    club.set(billing={"fees": [MEMBERSHIP]}).invoices(1, "--issue", "--out", club.out, "--send")
    for name, total in {"debits": "32.16", "transfers": "53.40"}.items():
        assert f"<CtrlSum>{total}<" in (club.out / f"2024-01-{name}.xml").read_text()
    assert sorted(mailbox.recipients) == ["ash", "birch", "roof"]
    mail = mailbox.mails[mailbox.recipients.index("birch")][1]
    assert "61.92" in mail.get_body().get_content() and first.number not in mail["Subject"]
    club.call("payments", camt(club, ("1", "61.92", details(first.payment.reference))))
    assert club.statuses()["birch"] == "paid"


def test_reminders_can_be_printed(club, january):
    club.call("payments", camt(club), "--remind", "--dry-run", "--out", club.out)
    [file] = club.out.glob("birch-reminder-*.pdf")
    assert "EUR61.92" in codes_in(file)[0]


@pytest.mark.parametrize("is_ordered", [False, True])
def test_no_credit_is_paid_out_once_the_entry_behind_it_is_moved(club, january, is_ordered):
    birch = january[1]
    club.call("payments", camt(club, ("1", "130.00", details(birch.payment.reference))))
    # 68.08 too much, and February is 58.08.
    assert club.close(2).documents("birch")[-1].payment.amount == D("-10.00")
    if is_ordered:
        club.invoices(2, "--out", club.out)
    said = club.call("payments", "--ignore", 1)
    assert f"credited 68.08 EUR of this on a later invoice, and now owes that with {birch.number}" in said
    assert ("withdraw that" in said, "10.00 EUR that we were to pay" in said) == (is_ordered, not is_ordered)
    club.invoices(2, "--out", club.out, *["--withdraw", "2024-02-transfers.xml"] * is_ordered)
    [file] = club.out.glob("2024-02-transfers*.xml")
    assert account(3) in file.read_text() and account(2) not in file.read_text()
    query = "select open_amount from out_invoices where member = 'birch' order by number"
    assert club.sql(query) == [(D("61.92") + D("58.08"),), (0,)]
    club.call("payments", "--assign", "1=birch")
    assert club.sql(query) == [(-10,), (0,)]


@pytest.mark.parametrize(("name", "state"), [("Roof", "1 matched"), ("Roofers Ltd", "1 proposed")])
def test_money_out_that_names_our_number_is_matched_only_if_it_goes_to_that_member(
    club, january, name, state
):
    assert state in club.call("payments", bank_csv(club, (name, "", january[2].number, "-53,40")))
