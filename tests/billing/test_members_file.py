from datetime import date, datetime
from decimal import Decimal as D

import openpyxl
import pytest

from benchmarks.billing import account
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.sources.files import files_fingerprint
from energy_pipeline.site.loading import CurrentSite
from tests.billing.club import Club

ROWS = [
    ["member", "series", "key", "from", "name", "address", "iban", "vat"],
    ["007", "a", 0.25, datetime(2024, 3, 4), "Bäckerei", "Lane 1, 00000 Town", account(1), None],
    ["roof", "b; roof", 0.5, None, None, None, None, 0.13],
]
SAVED = {
    "plain": (
        "member,series,key,from,name,address,iban,vat\n"
        f'007,a,0.25,2024-03-04,Bäckerei,"Lane 1, 00000 Town",{account(1)},\nroof,b; roof,0.5,,,,,0.13\n'
    ).encode(),
    "German": (
        "Mitglieder 2024;;\r\n\r\nMitglied;Zählpunkt;Anteil "
        "(%);Eintritt;Name;Straße;PLZ;Ort;IBAN;USt;Telefon\r\n"
        f'="007";a;25 %;4.3.24;Bäckerei ;Lane 1;00000;Town;{account(1)[:4].lower()} '
        f"{account(1)[4:]};-;123\r\n;;;\r\n"
        "roof;b;50%;;;;;;;13%\r\nroof;roof\r\nSumme;;75%\r\n"
    ).encode("cp1252"),
    "Unicode text": (
        "Member\tMeters\tKey\tFrom\tName\tAddress\tIBAN\tVAT\n"
        f'\'007\ta\t1/4\t4 Mar 2024\tBäckerei\t"Lane 1\n00000 Town"\t{account(1)}\n'
        "roof\tb, roof\t0,5\t\t\t\t\t0,13"
    ).encode("utf-16"),
}


@pytest.fixture
def load(tmp_path):
    club = Club(tmp_path).set()

    def load(content):
        (tmp_path / "members.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return club.project.site

    return load


@pytest.mark.parametrize("form", [*SAVED, "workbook"])
def test_the_same_members_as_people_save_them(load, tmp_path, form):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    for row in ROWS:
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    community = load(SAVED.get(form) or (tmp_path / "book.xlsx").read_bytes()).community
    assert [(term.member, term.series, term.key, term.first_day) for term in community.terms] == [
        ("007", ("a",), 0.25, date(2024, 3, 4)),
        ("roof", ("b", "roof"), 0.5, date.min),
    ]
    contact = community.contact("007")
    assert (contact.name, contact.address, contact.iban) == ("Bäckerei", "Lane 1\n00000 Town", account(1))
    assert community.members["roof"][0].vat == D("0.13")


def test_every_fault_is_named_with_its_row_and_no_iban_is_quoted(load):
    wrong = account(1)[:-1] + "2"
    faults = {
        f"ash,a,,,{wrong},,": "iban: the one that ends",
        "birch,b,,31.02.2024,,,": 'from: "31.02.2024" is not a day',
        "cedar,c,,03/04/2024,,,": "may be 3 April 2024 or 4 March 2024",
        "elm,e,25,,,,": "key: 25 is not a share",
        "fir,f,,,,DE123456789,": "no valid VAT id",
        "oak,,,,,,": "the series is missing",
        "pine,p,,,,,M-1": "a mandate needs an iban",
        "yew,1.23457E+17,,,,,": "a spreadsheet has rounded the id",
        "lime,l,,,,,,x": "more cells than the header",
    }
    with pytest.raises(InputError) as caught:
        load("\n".join(["member,series,key,from,iban,vat_id,mandate", *faults]))
    for row, (line, fault) in enumerate(zip(str(caught.value).splitlines(), faults.values(), strict=True), 2):
        assert line.startswith(f"members.csv, row {row}: ") and fault in line
    assert wrong not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("member,series,emial\nash,a,x", 'meant to be "email"'),
        ("who,what\nash,a", "no row names the columns"),
        ('member,series\nash,"a\nbirch,b', "row 2: a quotation mark is not closed"),
        ("member,series,key\nash,a,0.1\nash,b,0.1", "row 3: row 2 holds .* has a key too"),
        ("member,series\nash,a\nbirch,a", r'"ash" \(members.csv, row 2\) and "birch" \(members.csv, row 3\)'),
        ("member,series,buy\nash,a,18", "row 2: the price 18 looks like cents"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(text)


def test_one_date_settles_the_order_of_the_others_and_later_rows_keep_the_details(load):
    text = "member,series,from,to,name,buy\nash,a,03/04/2024,30/06/2024,Ash Ltd,0.1\nash,a,01/07/2024,,,"
    community = load(text).community
    assert [(term.first_day, term.buy) for term in community.terms] == [
        (date(2024, 4, 3), 0.1),
        (date(2024, 7, 1), None),
    ]
    assert community.contact("ash").name == "Ash Ltd"


def test_a_running_service_notices_an_edit(load):
    current = CurrentSite(site := load("member,series\nash,a"))
    before = files_fingerprint(current.current())
    load("member,series\nash,a\nbirch,b")
    assert list(current.current().community.members) == ["ash", "birch"] and files_fingerprint(site) != before


def test_a_workbook_with_a_stray_cell_far_away_is_refused_before_it_fills_the_memory(load, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["member", "series"])
    book.active["ZZ1000000"] = "x"
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="more than 50,000,000 cells in a sheet"):
        load((tmp_path / "book.xlsx").read_bytes())
