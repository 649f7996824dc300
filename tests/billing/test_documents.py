from decimal import Decimal as D
from importlib.resources import files
from pathlib import Path
from string import Formatter
from xml.etree import ElementTree

import openpyxl
import pandas as pd
import pytest
import xmlschema
from babel.messages import extract, pofile
from stdnum import iso11649

import energy_pipeline
from benchmarks.billing import account
from tests.billing.club import ISSUER, codes_in, text_of

ODD = '=1+1 #panic("x") *Müller* $a$ <b> & Söhne \\ @x'


def pdf(club, document):
    [file] = club.out.glob(f"{document.number}-*.pdf")
    return file


def valid_xml(file, schema):
    xmlschema.validate(str(file), str(files("sepaxml") / f"schemas/{schema}.xsd"))
    return ElementTree.parse(file)


def test_each_language_has_its_words_and_numbers_and_the_code_asks_for_the_amount(club):
    members = {
        "ash": {"language": "Deutsch"},
        "roof": {"language": "fr", "vat": "reverse charge", "vat_id": "DE123456788"},
    }
    club.set(members).close(1).invoices(1, "--out", club.out)
    ash, birch, _, roof = (text_of(pdf(club, each)) for each in club.documents())
    assert all(
        words in ash
        for words in ("Rechnung", "124,000 kWh 0,20 20 % 24,80", "32,16 EUR", "M-1", "Deutschland")
    )
    assert all(
        words in birch for words in ("248.000 kWh 0.20 20% 49.60", "VAT 20% on 51.60 10.32", "DE123456788")
    )
    assert all(words in roof for words in ("Autofacturation", "Autoliquidation", "372,000 kWh", "55,80"))

    debited, transferred = club.documents()[:2]
    [code] = codes_in(pdf(club, transferred))
    *fields, reference = code.split("\n")
    assert fields == ["BCD", "002", "1", "SCT", "", ISSUER["name"], ISSUER["iban"], "EUR61.92", ""]
    assert iso11649.validate(reference) == transferred.payment.reference
    assert codes_in(pdf(club, debited)) == []  # or they would pay twice


def test_a_pdf_stays_as_it_was_issued(club):
    club.close(1).set({"ash": {"name": "Renamed"}}, {"footer": "New"}).invoices(1, "--out", club.out)
    first = (file := pdf(club, club.documents()[0])).read_bytes()
    file.unlink()
    club.invoices(1, "--out", club.out)
    assert file.read_bytes() == first and "Renamed" not in text_of(file)


def test_users_text_stays_text_everywhere(club, mailbox):
    name = f"{ODD} =?utf-8?q?x=0ABcc:_eve@example.org?="
    club.members["../ash"] = club.members.pop("ash") | {"name": name, "email": "ash@example.org"}
    fees = [{"text": ODD, "amount": 1, "per": "month"}]
    club.set(billing={"fees": fees, "issuer": ISSUER | {"name": ODD}}).run().close(1)
    club.invoices(1, "--out", club.out, "--send")
    club.call("annual", "--year", 2024, "--out", club.out)
    assert text_of(pdf(club, club.documents()[0])).count(ODD) >= 4
    assert not [file for file in club.folder.iterdir() if file.suffix == ".pdf"]
    debits = valid_xml(club.out / "2024-01-debits.xml", "pain.008.001.08")
    assert debits.findtext(".//{*}Dbtr/{*}Nm").startswith("1+1 panic( x ) Mueller a b + Soehne x")
    recipients, mail = mailbox.mails[0]
    assert (recipients, mail["Bcc"], " ".join(mail["From"].addresses[0].display_name.split())) == (
        ["ash@example.org"],
        None,
        ODD,
    )
    assert f"'{ODD}" in set(pd.read_csv(club.out / "2024-journal.csv")["text"])
    cells = [cell for row in openpyxl.load_workbook(club.out / "2024-journal.xlsx").active for cell in row]
    assert {cell.data_type for cell in cells if cell.value == ODD} == {"s"}


def test_bank_files_hold_one_net_payment_for_each_member_and_never_a_second(club):
    said = club.set({"roof": {"iban": ""}}).close(1).invoices(1, "--out", club.out, "--dry-run")
    assert "would hold 1 payment" in said and not list(club.out.glob("*.xml"))
    assert "In no bank file: roof -53.40 EUR" in club.invoices(1, "--out", club.out)
    debits = valid_xml(file := club.out / "2024-01-debits.xml", "pain.008.001.08")
    found = [
        debits.findtext(f".//{{*}}{tag}")
        for tag in ("InstdAmt", "MndtId", "DtOfSgntr", "DbtrAcct/{*}Id/{*}IBAN")
    ]
    assert found == ["32.16", "M-1", "2023-05-01", account(1)]
    assert debits.findtext(".//{*}ReqdColltnDt") == str(club.documents()[0].payment.due_on)

    first = file.read_bytes()
    assert "do not upload it a second time" in club.set({"roof": {"iban": account(3)}}).invoices(
        1, "--out", club.out
    )
    transfers = valid_xml(club.out / "2024-01-transfers.xml", "pain.001.001.09")
    assert (file.read_bytes(), [each.text for each in transfers.findall(".//{*}InstdAmt")]) == (
        first,
        ["53.40"],
    )

    club.set({"ash": {"iban": account(9)}}).invoices(1, "--out", club.out, "--withdraw", file.name)
    renewed = valid_xml(club.out / "2024-01-debits-2.xml", "pain.008.001.08")
    assert renewed.findtext(".//{*}DbtrAcct/{*}Id/{*}IBAN") == account(9) and not file.exists()
    assert renewed.findtext(".//{*}MsgId") != debits.findtext(".//{*}MsgId")


def test_the_year_adds_up_in_the_statement_the_summary_and_the_journal(club, mailbox):
    club.close(1).correct("a,2024-01-10,2024-01-11,96,").run().close(2)
    (bank := club.folder / "bank.csv").write_text(
        f"date,amount,text\n2024-02-20,61.92,{club.documents()[1].number}\n"
    )
    club.call("payments", bank)
    for _ in range(2):
        club.call("annual", "--year", 2024, "--out", club.out, "--send")
    assert mailbox.recipients == ["ash", "birch", "roof"]
    assert "The year 248.000 0.000 49.60 0.00 4.00 53.60" in text_of(club.out / "2024-statement-ash.pdf")
    # February is unpaid: 232 kWh at 0.20 and a fee of 2.00, with 20% VAT.
    assert "from all years 58.08" in text_of(club.out / "2024-statement-birch.pdf")
    summary = text_of(club.out / "2024-summary.pdf")
    assert (
        "Margin, before its own costs 48.40" in summary and "birch" not in summary
    )  # 728 kWh at 0.05, 6 fees
    rows = pd.read_csv(club.out / "2024-journal.csv", converters={"amount": D})
    balances = rows.groupby("debit").amount.sum().sub(rows.groupby("credit").amount.sum(), fill_value=0)
    assert balances.to_dict() == {
        "energy sold": D("-145.60"),
        "energy bought": D("109.20"),
        "fees": -12,
        "VAT on sales": D("-31.52"),
        "bank": D("61.92"),
        "members": D("18.00"),
    }


@pytest.mark.parametrize("code", ["de", "fr"])
def test_every_text_is_translated_with_its_own_fields(code):
    package = Path(energy_pipeline.__file__).parent
    methods = [("**.py", "python"), ("**.html", "jinja2.ext:babel_extract")]
    options = {"**.html": {"extensions": "jinja2.ext.do", "silent": "false"}}
    found = extract.extract_from_dir(package, methods, options, keywords={"_": None, "translatable": None})
    with (package / f"languages/{code}.po").open("rb") as file:
        catalogue = {message.id: message.string for message in pofile.read_po(file) if message.id}
    assert catalogue.keys() == {text for _, _, text, *_ in found} - {None}
    for pair in catalogue.items():
        source, translated = ({field for _, field, *_ in Formatter().parse(text)} - {None} for text in pair)
        assert source == translated and pair[1], pair
