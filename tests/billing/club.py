"""A small community with real files, whose figures can be worked out by hand.

From 10:00 to 14:00 the roof gives 10 kW. Ash always draws 1 kW and Birch 2 kW, so each day they take 4 and
8 kWh from the community, and the roof supplies 12.
"""

import csv

import pandas as pd
import pypdfium2
import yaml
import zxingcpp
from click.testing import CliRunner

from benchmarks.billing import account
from energy_pipeline.cli.main import main
from energy_pipeline.community.billing import ledger
from energy_pipeline.community.billing.document import stored_documents
from energy_pipeline.project import Project
from tests.billing_steps import update_bills

ISSUER = {
    "name": "Mill Lane Energy",
    "address": "Mill Lane 1, 00000 Milltown, DE",
    "vat_id": "DE123456788",
    "iban": account(0),
    "creditor_id": "DE98ZZZ09999999999",
}
BILLING = {"issuer": ISSUER, "buy": 0.20, "sell": 0.15, "vat": 0.20}
MEMBERSHIP = {"text": "Membership", "amount": 2, "per": "month"}
MEMBERS = {
    "ash": {"series": "a", "iban": account(1), "mandate": "M-1", "mandate_date": "2023-05-01"},
    "birch": {"series": "b", "iban": account(2)},
    "roof": {"series": "roof", "iban": account(3)},
}
SITE = {
    "name": "Mill Lane",
    "timezone": "UTC",
    "step": "1h",
    "readings": [
        {
            "files": "meters.csv",
            "time": {"column": "time", "marks": "start"},
            "values": [{"column": "kw", "series": "{meter}", "unit": "kW"}],
        }
    ],
    "corrections": "corrections.csv",
    "series": {"roof*": {"kind": "generation"}, "*": {"kind": "demand"}},
    "community": {"sharing": "pro_rata", "members": "members.csv"},
    "billing": BILLING,
}


def steady(end):
    times = pd.date_range("2024-01-01", end, freq="h", inclusive="left", name="time")
    return pd.DataFrame({"a": 1.0, "b": 2.0, "roof": 10.0 * times.hour.isin(range(10, 14))}, index=times)


class Club:
    def __init__(self, folder):
        self.folder, self.site, self.members = folder, dict(SITE), dict(MEMBERS)
        self.out = folder / "out"

    def set(self, members=None, billing=None, **keys):
        """Adds to the members' cells, to `billing` and to site.yaml."""
        for name, cells in (members or {}).items():
            self.members[name] = self.members.get(name, {}) | cells
        self.site |= keys | ({"billing": self.site.get("billing", BILLING) | billing} if billing else {})
        self.site = {key: value for key, value in self.site.items() if value is not None}
        (self.folder / "site.yaml").write_text(yaml.safe_dump(self.site, sort_keys=False), encoding="utf-8")
        details = {"address": "Mill Lane 2, 00000 Milltown"}
        rows = [
            {"member": n, "email": f"{n}@example.org"} | details | cells for n, cells in self.members.items()
        ]
        with (self.folder / "members.csv").open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, list({key: None for row in rows for key in row}))
            writer.writeheader()
            writer.writerows(rows)
        (self.folder / "corrections.csv").touch()
        return self

    def deliver(self, readings):
        readings.rename_axis(columns="meter").stack().rename("kw").to_csv(self.folder / "meters.csv")
        return self

    def correct(self, *lines):
        (self.folder / "corrections.csv").write_text("\n".join(["series,from,to,kwh,note", *lines, ""]))
        return self

    @property
    def project(self):
        return Project.open(self.folder)

    def run(self):
        update_bills(self.project)
        return self

    def call(self, command, *arguments, code=0):
        """The output, with single spaces."""
        words = [command, self.folder, *arguments]
        result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return " ".join(result.output.split())

    def close(self, *months, flags=()):
        for month in months:
            self.call("close-month", "--month", f"2024-{month:02}", *flags)
        return self

    def invoices(self, month, *arguments, code=0):
        return self.call("invoices", "--month", f"2024-{month:02}", *arguments, code=code)

    def sql(self, query):
        with self.project.warehouse.reading() as db:
            return db.execute(query).fetchall()

    def totals(self, month):
        """Of out_invoices: each document's member, kind, net amount and VAT."""
        query = f"select member, kind, net_amount, vat_amount from out_invoices where month(month) = {month}"
        return [
            (member, kind, str(net), str(vat))
            for member, kind, net, vat in self.sql(f"{query} order by number")
        ]

    def statuses(self):
        return dict(self.sql("select member, arg_max(status, number) from out_invoices group by member"))

    def findings(self):
        return {kind for (kind,) in self.sql("select kind from log_findings where severity != 'notice'")}

    def documents(self, member=None):
        with ledger.opened(self.project.home) as own, own.books() as books:
            return [each for each in stored_documents(books, "true") if member in (None, each.head.member)]


def text_of(pdf):
    return " ".join(
        " ".join(page.get_textpage().get_text_range() for page in pypdfium2.PdfDocument(pdf)).split()
    )


def codes_in(pdf):
    pictures = (page.render(scale=3, grayscale=True).to_numpy() for page in pypdfium2.PdfDocument(pdf))
    return [code.text for picture in pictures for code in zxingcpp.read_barcodes(picture.squeeze())]
