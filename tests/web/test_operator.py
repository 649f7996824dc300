"""The operator's pages on a small community with real files. Actions run as real commands."""

import csv
import io
import re
import shutil
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from html import unescape

import pytest

from benchmarks.local_servers import eventually
from energy_pipeline.warehouse.findings import Finding, replace_findings
from energy_pipeline.web.portal.security import MAX_UPLOAD_BYTES
from energy_pipeline.web.publish import publish
from tests.billing.club import steady, text_of
from tests.web.conftest import PortalFixture


@pytest.fixture
def office(club):
    publish(club.project)
    return PortalFixture(club.project, datetime.now(UTC))


@pytest.fixture
def operator(office):
    return office.logged_in("operator")


def words(page):
    return " ".join(unescape(re.sub(r"<[^>]+>", " ", page.text)).split())


def rows(answer):
    return list(csv.DictReader(answer.content.decode("utf-8-sig").splitlines()))


def outcome(browser, answer):
    """The words on the action's page, once it is over."""
    assert answer.status_code == 303, answer.text
    eventually(lambda: "refresh" not in browser.get(answer.headers["location"]).text, 120, 0.2)
    return words(browser.get(answer.headers["location"]))


def upload(browser, name, content, kind="preview_file"):
    fields = {"form_token": browser.form_token(), "kind": kind}
    return browser.post("/operator/uploads/file", data=fields, files={"file": (name, content)})


def test_findings_come_worst_first_lead_to_their_place_and_keep_a_note_while_they_are_open(portal, markup):
    operator, since = portal.logged_in("operator"), datetime(2024, 3, 10, tzinfo=UTC)

    def overview(*findings):
        with portal.project.warehouse.transaction() as db:
            replace_findings(db, "ingest", findings)
        publish(portal.project)
        return operator.get("/operator/overview")

    gap = Finding("gap", "ada_meter", "It has a gap.", since=since)
    aside = Finding("set_aside", "x.csv", "It cannot be read.", severity="error")
    page = overview(gap, aside).text
    assert page.index("It cannot be read.") < page.index("It has a gap.") < page.index("At a glance")
    places = [unescape(place) for place in re.findall(r'<strong><a href="(/[^"]+)"', page)]
    assert places == [
        "/operator/sources",
        "/operator/series?series=ada_meter&first=2024-03-07&last=2024-03-13",
    ]
    key = re.search(r'name="key" value="(\w+)"', page)[1]
    assert operator.submit("/operator/findings", key=key, note=" ").status_code == 400
    operator.submit("/operator/findings", key=key, note=markup)
    page = overview(gap, aside)
    assert words(page).index("It has a gap.") < words(page).index("Acknowledged by operator on Sat 30 Mar")
    assert markup in words(page) and "<img" not in page.text
    overview(gap)
    assert "Acknowledged" not in overview(gap, aside).text


def test_any_series_and_days_are_drawn_and_downloaded_with_their_forecast(portal):
    operator, asked = portal.logged_in("operator"), {"series": "beatrix_meter", "first": "2024-03-29"}
    values = rows(operator.get("/operator/series/values.csv", params=asked | {"last": "2024-03-31"}))
    assert len(values) == 24 + 24 + 23 and values[0]["starts_at"] == "2024-03-29T00:00:00+01:00"
    assert {float(row["measured"]) for row in values[:37]} == {7.919} and not values[37]["measured"]
    assert float(values[-1]["forecast_q10"]) < float(values[-1]["forecast"]) == pytest.approx(7.919)
    assert f"{24 * 7.919:.3f} kWh" in words(
        operator.get("/operator/series", params=asked | {"last": "2024-03-29"})
    )
    for wrong, said in [
        ({"series": "beatrix"}, 'no series "beatrix"'),
        ({"last": "2024-03-01"}, "last day is before the first"),
        ({"last": "9999-12-31"}, "is not a day"),
        ({"first": "2020-01-01", "last": "2020-01-02"}, "no readings or forecasts on these days"),
    ]:
        assert said in words(operator.get("/operator/series", params=asked | wrong))


def test_an_upload_is_previewed_changes_nothing_until_accepted_and_is_added_once(club, operator):
    later = steady("2024-05-03").loc["2024-04-30":].assign(a=1.5).rename_axis(columns="meter").stack()
    content, before = later.rename("kw").to_csv().encode(), (club.folder / "meters.csv").read_bytes()
    preview = upload(operator, "../../site.yaml", content)
    said = outcome(operator, preview)
    assert "a power 48 0 24 +12.000" in said and "b power 48 24 0" in said and "saved as meters.csv" in said
    assert (club.folder / "meters.csv").read_bytes() == before
    with ThreadPoolExecutor(3) as pool:
        path = preview.headers["location"] + "/next"
        answers = list(pool.map(lambda once: operator.submit(path, kind="add_file", once=once), "abc"))
    assert len({answer.headers["location"] for answer in answers}) == 1
    assert "Done" in outcome(operator, answers[0])
    assert club.sql("select count(*), sum(value) from core_readings where series = 'a'") == [
        (123 * 24, 120 * 24 + 72 * 1.5)
    ]
    assert "Its values reach to Fri 3 May 2024, 00:00" in words(operator.get("/operator/sources"))
    assert words(operator.get("/operator/actions")).count("Add site.yaml operator, ") == 1
    said = outcome(operator, upload(operator, "letter.txt", b"Dear all,\nno figures today.\n"))
    assert "Failed" in said and "letter.txt cannot be added" in said and "Accept" not in said


def test_an_upload_needs_a_login_a_file_and_a_size_within_the_limit(office, operator):
    assert upload(office.logged_in("ash"), "a.csv", b"1").status_code == 403
    assert upload(operator, "a.csv", b"").status_code == 400
    assert upload(operator, "a.csv", b"1", kind="add_file").status_code == 404
    assert operator.submit("/operator/actions", kind="close_month", month="2024-01").status_code == 404
    headers = {"Content-Length": str(2 * MAX_UPLOAD_BYTES)}
    assert operator.post("/operator/uploads/file", headers=headers).status_code == 413
    assert not (office.project.home / "actions").exists()


def test_a_closed_month_shows_what_was_billed_and_its_download_adds_up_and_stays(club, office, operator):
    times = ["--series", "a", "--from", "2024-01-10 10:00", "--to", "2024-01-10 12:00"]
    club.call("correct", *times)
    club.run().close(1)
    ash = office.logged_in("ash")
    billed = ash.get("/statements/2024-01/intervals.csv")
    assert sum(float(row["received_kwh"]) for row in rows(billed)) == pytest.approx(31 * 4)
    assert sum(float(row["received_amount"]) for row in rows(billed)) == pytest.approx(31 * 4 * 0.20)
    estimated = [row["starts_at"][:16] for row in rows(billed) if row["estimated"].lower() == "true"]
    assert estimated == ["2024-01-10T10:00", "2024-01-10T11:00"]
    assert "Excluded. The operator excluded" in words(
        operator.get("/operator/series?series=a&first=2024-01-10")
    )
    fields = {
        "kind": "preview_correction",
        "series": "a",
        "start": "2024-01-10T10:00",
        "end": "2024-01-10T12:00",
    }
    preview = operator.submit("/operator/actions", **fields, kwh="7", note="--home=/ $(x)")
    said = outcome(operator, preview)
    assert "That becomes 7.000 kWh." in said and "It reaches into 2024-01, closed already." in said
    assert "Done" in outcome(operator, operator.submit(preview.headers["location"] + "/next", kind="correct"))
    assert ash.get("/statements/2024-01/intervals.csv").content == billed.content
    # 5 kWh more at 0.20. The invoice was (24.80 + 2.00) * 1.2.
    assert "ash 2024-01 32.16 +1.00 Open 32.16" in words(operator.get("/operator/bills?find=ASH"))
    february = words(ash.get("/statements/2024-02"))
    assert "7.000 kWh in place of 2.000 kWh" in february and "--home=/ $(x)" in february


def test_a_month_is_closed_sent_and_paid_without_a_terminal(club, mailbox, office, operator):
    def ask(kind, after=None, **fields):
        answer = operator.submit(f"{after}/next" if after else "/operator/actions", kind=kind, **fields)
        assert "Done" in (said := outcome(operator, answer)), said
        return answer.headers["location"]

    assert "Preview closing 2024-01" in operator.get("/operator/bills").text
    old = ask("preview_month", month="2024-01")
    club.set(billing={"prefix": "ML-"})
    said = outcome(operator, stale := operator.submit(f"{old}/next", kind="close_month"))
    assert said.index("no longer what the preview showed") < said.index("can be closed")
    preview = ask("preview_month", stale.headers["location"])
    assert re.search(r'<td data-label="total">61.92</td>', operator.get(preview).text)
    assert not club.sql("from closed_statements")
    closed = ask("close_month", preview)
    files = ask("make_files", closed)
    assert b"<InstdAmt" in operator.get(f"{files}/files/2024-01-debits.xml").content
    assert (
        len(zipfile.ZipFile(io.BytesIO(operator.get(f"{files}/files/all.zip").content)).namelist()) == 4 + 2
    )
    ask("withdraw_file", month="2024-01", name="2024-01-debits.xml")
    assert operator.get(f"{files}/files/2024-01-debits.xml").status_code == 404
    assert "2024-01-debits.xml has been withdrawn" in operator.get(files).text
    mails = ask("preview_mails", closed)
    assert ask("send_invoices", mails) == ask("send_invoices", mails)
    assert sorted(mailbox.recipients) == ["ash", "birch", "roof"]
    assert "Send them" not in operator.get(ask("preview_mails", month="2024-01")).text
    ash, birch, *_ = club.documents()
    statement = f"date,amount,name,text\n{datetime.now(UTC).date()},61.92,Birch,{birch.payment.reference}\n"
    preview = upload(operator, "bank.csv", statement.encode(), "preview_bank")
    assert "1 matched" in outcome(operator, preview) and club.statuses()["birch"] == "open"
    ask("book_bank", preview.headers["location"])
    assert "birch 2024-01 61.92 Paid" in words(operator.get("/operator/bills?month=2024-01"))
    payments = words(operator.get("/operator/payments"))
    assert "Members owe 32.16 EUR" in payments and "On birch" in payments
    ask("by_hand", number=ash.number, amount="2,16")
    assert "Members owe 30.00 EUR" in words(operator.get("/operator/payments"))
    member = office.logged_in("birch")
    parts = "49.60 EUR for energy with any corrections, 2.00 EUR in fees, and 10.32 EUR of VAT"
    assert parts in words(member.get("/statements/2024-01"))
    assert "Nothing is open." in member.get("/invoices").text
    assert "61.92" in text_of(member.get(f"/invoices/{birch.number}.pdf").content)
    assert member.get(f"/invoices/{ash.number}.pdf").status_code == 404
    assert member.get(f"{files}/files/all.zip").status_code == 403


def test_an_action_that_a_stopped_portal_left_running_is_not_run_again_and_a_waiting_one_is(office):
    log = office.app.state.portal.worker.actions
    for once in "ab":
        log.add(once, "preview_month", {"month": "2024-13"}, "operator")
    log.begin(log.pending()[0])
    with PortalFixture(office.project).browser():
        eventually(lambda: not log.pending())
    assert [action.state for action in log.find("true")] == ["failed", "interrupted"]


def test_members_are_invited_and_reset_and_the_link_is_in_no_file(office, operator):
    def link(kind):
        page = operator.get(operator.submit(f"/operator/members/{kind}", member="ash").headers["location"])
        return re.search(r"/invitation/[\w-]+", page.text)[0]

    ash, password = office.browser(), office.password
    ash.submit(link("invite"), password=password, again=password)
    ash.submit("/account/tokens", label="kitchen")
    again = link("reset")
    assert not ash.is_logged_in() and "A reset ends your tokens" in ash.get(again).text
    ash.submit(again, password=password, again=password)
    assert "Your tokens ended on" in ash.get("/account").text
    assert "Reset the login of ash operator" in words(operator.get("/operator/actions"))
    secret = again.rpartition("/")[2].encode()
    assert not any(secret in file.read_bytes() for file in office.project.home.glob("*.sqlite*"))


def test_a_forgotten_password_is_mended_by_mail_and_no_answer_shows_who_has_a_login(club, mailbox, office):
    club.set(portal_url="https://energy.example.org", members={"ash": {"language": "de"}})
    ash, stranger = office.logged_in("ash"), office.browser()
    answers = [stranger.submit("/forgot", name=name) for name in ("ASH", "birch", "nobody")]
    assert {(answer.status_code, answer.headers["location"]) for answer in answers} == {
        (303, "/forgot?sent=1")
    }
    assert mailbox.recipients == ["ash"] and ash.is_logged_in()
    text = mailbox.mails[0][1].get_content()
    path = re.search(r"https://energy.example.org(/invitation/\S+)", text)[1]
    assert "neues Passwort" in text
    stranger.submit(path, password="another long phrase", again="another long phrase")
    assert "Ihre Abrechnungen" in stranger.get("/statements").text and not ash.is_logged_in()
    (by_address := office.browser()).submit("/login", name="Ash@example.org", password="another long phrase")
    assert by_address.is_logged_in()
    stranger.submit("/account/language", language="fr")
    assert "Vous payez à la communauté" in stranger.get("/statements/2024-01").text


def test_a_gap_is_listed_with_the_bills_estimate_across_months_of_which_one_has_no_gap(club):
    readings = steady("2024-05-01")
    readings.loc["2024-02-10", "a"] = None
    shutil.rmtree(club.project.home)
    publish(club.deliver(readings).run().project)
    office = PortalFixture(club.project, datetime.now(UTC))
    operator, asked = (
        office.logged_in("operator"),
        {"series": "a", "first": "2024-01-31", "last": "2024-03-01"},
    )
    values = rows(operator.get("/operator/series/values.csv", params=asked))
    assert [(row["mask_reason"], float(row["estimate"])) for row in values if row["estimate"]] == [
        ("missing", 1)
    ] * 24
    assert "Sun 11 Feb 2024, 00:00 Missing." in words(operator.get("/operator/series", params=asked))
    assert len(rows(office.logged_in("ash").get("/readings.csv"))) == len(readings)
