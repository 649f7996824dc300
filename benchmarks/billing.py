"""How long a large community's month takes to close, with its PDFs and bank files.

    python -m benchmarks.billing [--members 1000]

The readings are those of benchmarks.community: a month of quarter-hours, and a roof for one member in four.
The members come from a CSV file, in three languages, and two in three have a mandate. The clock runs over the
two commands that a treasurer gives, after a run has shared the energy.
"""

import argparse
import csv
import multiprocessing
import tempfile
from pathlib import Path

import yaml
from stdnum import iban

from benchmarks import community
from benchmarks.commands import energy_pipeline
from benchmarks.filled_warehouse import build_models
from energy_pipeline.project import Project


def account(number: int) -> str:
    """A valid IBAN at a bank that does not exist."""
    return f"DE{iban.calc_check_digits(f'DE00{number:018}')}{number:018}"


def write_site(folder: Path, size: int) -> None:
    community.write_site(folder, size)
    site = yaml.safe_load((folder / "site.yaml").read_text(encoding="utf-8"))
    with (folder / "members.txt").open("w", encoding="utf-8", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["member", "series", "key", "address", "language", "iban", "mandate", "mandate_date"])
        for i, (name, own) in enumerate(site["community"]["members"].items()):
            mandate = [f"M-{i}", "2024-01-01"] if i % 3 else []
            details = [f"Street {i}, 00000 Town", ("en", "de", "fr")[i % 3], account(i + 1), *mandate]
            rows.writerow([name, ";".join(own["series"]), own["key"], *details])
    issuer = {"name": "Benchmark", "address": "Quay 1, 00000 Town", "iban": account(0)}
    billing = {"issuer": issuer | {"creditor_id": "DE98ZZZ09999999999"}, "sell": 0.15, "vat": 0.19}
    site["billing"] = billing | {"fees": [{"text": "Membership", "amount": 2, "per": "month"}]}
    site["community"]["members"] = "members.txt"
    (folder / "site.yaml").write_text(yaml.safe_dump(site), encoding="utf-8")


def share(folder: Path) -> None:
    community.fill(folder)
    project = Project.open(folder)
    with project.warehouse.transaction() as db:
        build_models(db, project.site)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--members", type=int, default=community.MEMBERS)
    size, month = parser.parse_args().members, str(community.MONTH)
    with tempfile.TemporaryDirectory() as name:
        write_site(folder := Path(name), size)
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            pool.apply(share, [folder])
        print(f"close-month: {(closing := energy_pipeline('close-month', folder, '--month', month))}")
        writing = energy_pipeline("invoices", folder, "--month", month, "--out", folder / "out")
        pdfs, files = (list(folder.glob(f"out/*.{suffix}")) for suffix in ("pdf", "xml"))
        megabytes = sum(file.stat().st_size for file in pdfs) / 1e6
        print(
            f"invoices: {writing}, for {len(pdfs):,} PDFs of {megabytes:.0f} MB and {len(files)} bank files"
        )
    seconds, gigabytes = closing.seconds + writing.seconds, max(closing.gigabytes, writing.gigabytes)
    print(
        f"{size:,} members: {seconds:.0f} s and {gigabytes:.2f} GB. The target is 120 s and 2 GB for 1,000."
    )


if __name__ == "__main__":
    main()
