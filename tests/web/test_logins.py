import sqlite3
import stat
from contextlib import closing
from datetime import timedelta

import pytest

from energy_pipeline.errors import InputError
from energy_pipeline.web.portal import visits
from energy_pipeline.web.portal.logins import Login, Logins


def log_in(browser, name, password):
    return browser.submit("/login", name=name, password=password).status_code


def test_invitation_survives_a_preview_and_then_works_once(portal):
    link, first, second = portal.invite("Ada"), portal.browser(), portal.browser()
    assert second.get(link).status_code == 200
    first.submit(link, password=portal.password, again=portal.password)
    assert first.is_logged_in()
    assert (
        second.submit(link, password="another long password", again="another long password").status_code
        == 404
    )
    assert not second.is_logged_in()
    assert log_in(second, "Ada ", portal.password) == 303


def test_invitation_expires_after_seven_days(portal):
    link = portal.invite("Ada")
    portal.now += timedelta(days=7, seconds=-1)
    assert portal.browser().get(link).status_code == 200
    portal.now += timedelta(seconds=1)
    assert portal.browser().submit(link, password=portal.password, again=portal.password).status_code == 404
    assert portal.logins.states() == {Login("Ada", False): "expired"}


def test_a_new_invitation_withdraws_the_old(portal):
    old, new = portal.invite("Ada"), portal.invite("Ada")
    assert [portal.browser().get(link).status_code for link in (old, new)] == [404, 200]


@pytest.mark.parametrize(
    ("password", "again", "cause"),
    [
        ("short", "short", "12 to 200"),
        ("a" * 20, "a" * 20, "too easy"),
        ("plum kettle orbit", "plum", "differ"),
    ],
)
def test_a_refused_password_names_the_cause_and_leaves_the_link_usable(portal, password, again, cause):
    link, browser = portal.invite("Ada"), portal.browser()
    assert cause in browser.submit(link, password=password, again=again).text
    assert not browser.is_logged_in()
    assert browser.get(link).status_code == 200


def test_a_session_token_or_invitation_is_refused_as_another_kind(portal):
    ada, other = portal.logged_in("Ada"), portal.browser()
    token, invitation = portal.logins.make_token("Ada", "x"), portal.invite("Cyril").rpartition("/")[2]
    for secret in (token, invitation):
        assert other.get("/account", headers={"Cookie": f"session={secret}"}).status_code == 303
    for secret in (ada.cookies["session"], invitation):
        assert other.get("/api/v1/me", headers={"Authorization": f"Bearer {secret}"}).status_code == 401
    assert other.get(f"/invitation/{token}").status_code == 404


def test_logging_in_replaces_the_cookie_that_was_there_before(portal):
    portal.logged_in("Ada")
    browser = portal.browser()
    browser.get("/login")
    before = browser.cookies["session"]
    log_in(browser, "Ada", portal.password)
    assert browser.is_logged_in()
    assert portal.logins.authenticate("session", before) is None


@pytest.mark.parametrize("ending", ["logout", "reset", "removal", "a month"])
def test_a_copied_cookie_stops_working_after(portal, ending):
    browser = portal.logged_in("Ada")
    copy = {"Cookie": f"session={browser.cookies['session']}"}
    assert portal.browser().get("/account", headers=copy).status_code == 200
    if ending == "logout":
        browser.submit("/logout")
    elif ending == "a month":
        portal.now += timedelta(days=30)
    else:
        (portal.logins.reset if ending == "reset" else portal.logins.remove)("Ada")
    assert portal.browser().get("/account", headers=copy).status_code == 303


def test_reset_ends_the_password_and_the_tokens(portal):
    browser = portal.logged_in("Ada")
    portal.logins.reset("Ada")
    assert browser.get("/api/v1/me").status_code == 401
    assert [log_in(browser, "Ada", password) for password in (portal.password, "")] == [400, 400]


def test_changing_the_password_needs_the_old_one_and_logs_other_devices_out(portal):
    phone, desk, new = portal.logged_in("Ada"), portal.browser(), "quite a new password"
    log_in(desk, "Ada", portal.password)
    assert phone.submit("/account/password", current="wrong", password=new, again=new).status_code == 400
    assert desk.is_logged_in()
    phone.submit("/account/password", current=portal.password, password=new, again=new)
    assert (phone.is_logged_in(), desk.is_logged_in()) == (True, False)
    assert [log_in(desk, "Ada", password) for password in (portal.password, new)] == [400, 303]


def test_five_failures_stop_even_the_right_password_for_a_quarter_of_an_hour(portal):
    portal.logged_in("Ada")
    guesser = portal.browser()
    assert [log_in(guesser, "Ada", f"guess {i}") for i in range(6)] == [400] * 5 + [429]
    assert log_in(guesser, "Ada", portal.password) == 429
    assert log_in(portal.browser(address="192.0.2.2"), "Ada", portal.password) == 303
    portal.now += timedelta(minutes=15)
    assert log_in(guesser, "Ada", portal.password) == 303


def test_guessing_across_names_or_from_many_addresses_is_limited_too(portal):
    one = portal.browser()
    assert [log_in(one, f"name {i}", "guess") for i in range(26)] == [400] * 25 + [429]
    many = [portal.browser(address=f"198.51.100.{i}") for i in range(26)]
    assert [log_in(browser, "Ada", "guess") for browser in many] == [400] * 25 + [429]


def test_a_form_is_refused_without_its_token_with_anothers_or_from_another_site(portal):
    ada, cyril = portal.logged_in("Ada"), portal.logged_in("Cyril")
    for data, site in [
        ({}, "same-origin"),
        ({"form_token": "é"}, "same-origin"),
        ({"form_token": cyril.form_token()}, "same-origin"),
        ({"form_token": ada.form_token()}, "cross-site"),
    ]:
        assert ada.post("/logout", data=data, headers={"Sec-Fetch-Site": site}).status_code == 403
    assert ada.is_logged_in()


def test_an_oversized_form_is_not_read(portal):
    assert portal.browser().submit("/login", name="x" * 20_000).status_code == 413
    assert portal.browser().post("/login", content=iter([b"name=x"])).status_code == 411


def test_cookies_are_hidden_from_scripts_and_over_tls_bound_to_the_host(portal):
    plain, secure = (portal.browser(f"{scheme}://testserver").get("/login") for scheme in ("http", "https"))
    assert {"HttpOnly", "SameSite=lax"} <= set(plain.headers["set-cookie"].split("; "))
    assert secure.headers["set-cookie"].startswith("__Host-session=")
    assert {"HttpOnly", "Secure", "Path=/"} <= set(secure.headers["set-cookie"].split("; "))
    assert "strict-transport-security" in secure.headers


def test_a_token_is_revoked_by_its_owner_alone(portal):
    ada, cyril = portal.logged_in("Ada"), portal.logged_in("Cyril")
    [token] = portal.logins.tokens("Ada")
    cyril.submit("/account/tokens/revoke", token_id=token.id)
    assert ada.get("/api/v1/me").json()["name"] == "Ada"
    ada.submit("/account/tokens/revoke", token_id=token.id)
    assert ada.get("/api/v1/me").status_code == 401


def test_the_file_is_private_and_holds_no_secret_that_works(portal):
    browser, link = portal.logged_in("Ada"), portal.invite("Cyril")
    log_in(portal.browser(), "a password typed as the name", "")
    path = portal.project.home / "logins.sqlite"
    with closing(sqlite3.connect(path)) as db:
        dump = "\n".join(db.iterdump())
    token = browser.headers["Authorization"].split()[1]
    for secret in (portal.password, browser.cookies["session"], token, link[-20:], "typed as", "192.0.2.1"):
        assert secret not in dump
    assert "$argon2id$" in dump
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_visits_are_counted_by_local_day_and_go_with_the_login(portal):
    ada, operator, since = portal.logged_in("Ada"), portal.logged_in("operator"), portal.now.date()
    for hours in (0, 0, 11.5):  # the last is 23:30 UTC, which in Berlin is the next day
        portal.now += timedelta(hours=hours)
        for path in ("/", "/api/v1/me", "/static/style.css"):
            ada.get(path)
        operator.get("/")
    store = portal.logins.store
    assert store.rows("select * from visits") == [("Ada", "2024-03-30", 2), ("Ada", "2024-03-31", 1)]
    assert (
        '">2</td><td data-label="Pages">3</td><td data-label="Last visit"><span class="whole">Sun 31 Mar 2024'
        in operator.get("/operator/members").text
    )
    portal.logins.remove("Ada")
    assert visits.by_member(store, since) == {}


def test_logins_of_a_newer_release_or_a_damaged_file_are_refused_unchanged(tmp_path):
    path = tmp_path / "logins.sqlite"
    with closing(sqlite3.connect(path)) as db:
        db.execute("pragma user_version = 99")
    for content, cause in [(path.read_bytes(), "newer release"), (b"not a database" * 99, "cannot be read")]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=cause):
            Logins(tmp_path)
        assert path.read_bytes() == content
