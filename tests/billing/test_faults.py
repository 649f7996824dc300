"""Kills and restores: no number is skipped or given twice, and no one is billed or written to twice."""

import random
import shutil
import subprocess
import sys
import time
from collections import Counter

import pytest

from energy_pipeline.project import LEDGER

# Says when the imports are done, so that a kill falls within the work.
COMMAND = """
import sys, typst
import energy_pipeline.cli.commands.close_month, energy_pipeline.cli.commands.invoices
from energy_pipeline.cli.main import main
print(flush=True)
main(sys.argv[1:])
"""


def killed(club, seconds, command, *arguments):
    """Whether the command was still at work when it was killed."""
    words = [sys.executable, "-c", COMMAND, command, club.folder, *arguments]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        process.stdout.readline()
        time.sleep(seconds)
        process.kill()
    return process.returncode < 0


def positions(club):
    return [int(number[-5:]) for (number,) in club.sql("select number from out_invoices order by number")]


def test_closing_that_is_killed_at_random_moments_issues_each_document_once(club):
    moments = random.Random(1)
    for month in (1, 2, 3):
        for _ in range(2):
            killed(club, moments.uniform(0.05, 0.8), "close-month", "--month", f"2024-0{month}")
        if not club.sql(f"from closed_statements where month(month) = {month}"):
            club.close(month)
    assert positions(club) == list(range(1, 13))
    assert set(Counter((each.head.member, each.month, each.kind) for each in club.documents()).values()) == {
        1
    }


def test_a_kill_between_the_ledger_and_the_warehouse_is_mended_by_closing_again(club, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("energy_pipeline.community.billing.month_end.mirror", lambda *_: 1 / 0)
        club.close(1)
    club.invoices(1)
    assert (len(club.documents()), club.findings()) == (4, {"invoiced_month_open"})
    assert (positions(club.close(1)), club.findings()) == ([1, 2, 3, 4], set())


def test_sending_that_is_killed_at_random_moments_reaches_no_one_twice(club, mailbox):
    moments, names = random.Random(2), [f"m{i}" for i in range(25)]
    club.set({name: {"series": f"meter_{name}"} for name in names}).run().close(1, flags=["--force"])
    for _ in range(4):
        killed(club, moments.uniform(0.1, 0.5), "invoices", "--month", "2024-01", "--send")
    unsure = "unsure" in club.invoices(1, "--send", "--dry-run")
    said = club.invoices(1, "--send", code=int(unsure))
    assert set(Counter(mailbox.recipients).values()) == {1}
    assert all(f"{name}:" in said for name in {*club.members} - {*mailbox.recipients})


def test_a_restore_takes_back_no_invoice_and_closing_again_issues_only_the_difference(club):
    club.close(1).call("backup", "--out", backup := club.folder / "backup.zip")
    issued = club.close(2).documents()
    club.project.warehouse.path.write_bytes(b"damaged")
    club.call("restore", backup)
    assert (club.documents(), club.findings()) == (issued, {"invoiced_month_open"})
    club.correct("a,2024-02-10,2024-02-11,96,").run().close(2)
    assert [(each.kind, each.head.member) for each in club.documents()[8:]] == [
        ("correction", "ash"),
        ("correction", "roof"),
    ]
    assert positions(club) == list(range(1, 11))


def test_after_the_home_is_lost_the_numbers_go_on_from_the_last_that_went_out(club, mailbox):
    club.close(1).invoices(1, "--out", club.out)
    club.call("backup", "--out", backup := club.folder / "backup.zip")
    club.invoices(1, "--send")
    last = club.close(2).documents()[-1].number
    shutil.rmtree(club.project.home)
    club.call("restore", backup)
    club.invoices(1, "--out", again := club.folder / "again", "--send", code=1)
    assert len(mailbox.mails) == 3
    assert all(file.read_bytes() == (again / file.name).read_bytes() for file in club.out.iterdir())
    assert "--last-number" in club.run().call("close-month", "--month", "2024-02", code=1)
    club.close(2, flags=["--last-number", last]).close(3)
    assert positions(club) == [*range(1, 5), *range(9, 17)]


def test_without_its_ledger_the_site_issues_nothing(club):
    for file in club.close(1).project.home.glob(f"{LEDGER}*"):
        file.unlink()
    assert "restore a backup" in club.call("close-month", "--month", "2024-02", code=1)
    assert len(club.sql("from out_invoices")) == 4
