"""The portal and the report in Chromium."""

import os
import re
import shutil
import socket
import subprocess
import threading
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta

import httpx
import pytest
import uvicorn
from playwright.sync_api import sync_playwright

from benchmarks.local_servers import eventually, free_port
from energy_pipeline.warehouse.findings import Finding, replace_findings
from energy_pipeline.web.publish import publish
from tests.billing.club import text_of
from tests.web.conftest import PortalFixture

SIZES = {"phone": {"width": 360, "height": 740}, "desktop": {"width": 1280, "height": 800}}

# The lowest contrast ratio of WCAG 2 between any visible text and what lies behind it.
CONTRAST = """() => {
    const pen = document.createElement("canvas").getContext("2d", {willReadFrequently: true});
    const rgba = colour => {
        pen.clearRect(0, 0, 1, 1); pen.fillStyle = colour; pen.fillRect(0, 0, 1, 1);
        return [...pen.getImageData(0, 0, 1, 1).data];
    };
    const light = rgb => [0.2126, 0.7152, 0.0722].reduce((sum, weight, i) => {
        const c = rgb[i] / 255;
        return sum + weight * (c <= 0.04045 ? c / 12.92 : ((c + 0.055) / 1.055) ** 2.4);
    }, 0.05);
    const ground = e => {
        const own = rgba(getComputedStyle(e).backgroundColor);
        return own[3] ? own : ground(e.parentElement);
    };
    const hasText = e => [...e.childNodes].some(n => n.nodeType === Node.TEXT_NODE && n.data.trim());
    return Math.min(...[...document.body.querySelectorAll("*")].filter(hasText).map(e => {
        const style = getComputedStyle(e);
        const ratio = light(rgba(e instanceof SVGElement ? style.fill : style.color)) / light(ground(e));
        return Math.max(ratio, 1 / ratio);
    }));
}"""


@pytest.fixture(scope="module")
def chromium():
    if (program := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@contextmanager
def serving(portal):
    server = uvicorn.Server(uvicorn.Config(portal.app, log_config=None))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join()


@pytest.fixture
def url(portal):
    with serving(portal) as address:
        yield address


@pytest.fixture(params=[("phone", "dark"), ("desktop", "light")], ids="-".join)
def page(request, chromium):
    """A page that must end with no console error, and with no request but to the portal or the report."""
    size, scheme = request.param
    faults, asked = [], []
    with chromium.new_context(viewport=SIZES[size], color_scheme=scheme) as context:
        page = context.new_page()
        page.on(
            "console", lambda message: message.type in ("error", "warning") and faults.append(message.text)
        )
        page.on("pageerror", faults.append)
        page.on("request", lambda sent: asked.append(sent.url))
        yield page
    assert faults == []
    assert all(address.startswith(("http://127.0.0.1:", "file:")) for address in asked)


def check(page, heading):
    page.get_by_role("heading", level=1, name=heading).wait_for()
    page.wait_for_load_state()
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert page.evaluate(CONTRAST) >= 4.5


def tab_to(page, selector):
    for _ in range(40):
        page.keyboard.press("Tab")
        if page.locator(f"{selector}:focus").count():
            return
    pytest.fail(f"the keyboard does not reach {selector}")


def fill_and_send(page, **fields):
    for field, text in fields.items():
        tab_to(page, f"#{field}")
        page.keyboard.type(text)
    page.keyboard.press("Enter")


def follow(page, selector, heading):
    tab_to(page, selector)
    page.keyboard.press("Enter")
    check(page, heading)


def test_a_member_gets_from_invitation_through_login_to_a_statement_by_keyboard(portal, url, page):
    page.goto(url + portal.invite("Ada"))
    check(page, "Choose a password")
    fill_and_send(page, password=portal.password, again=portal.password)
    check(page, "When to use electricity")
    assert page.get_by_role("img", name="Local generation").count() == 2
    assert page.get_by_role("img", name="Your typical day").count() == 2
    follow(page, "header button", "Log in")
    fill_and_send(page, name="Ada", password=portal.password)
    check(page, "When to use electricity")
    follow(page, "nav [href='/months']", "Your months")
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV of Feb 2024").click()
    assert download.value.suggested_filename == "readings-2024-02.csv"
    page.get_by_role("link", name="Statements").click()
    check(page, "Your statements")
    follow(page, "[href='/statements/2024-02']", "Statement for February 2024")
    # 251 hours at 2 kW: 41 of them from the community, at 0.20.
    assert "16.40" in page.locator(".due").inner_text()


def test_the_operator_opens_every_page(portal, url, page):
    page.goto(url + portal.invite("operator"))
    fill_and_send(page, password=portal.password, again=portal.password)
    check(page, "Overview")
    tabs = page.locator("nav.tabs a").all_inner_texts()
    assert {
        "Series",
        "Sources",
        "Bills",
        "Actions",
        "Forecast",
        "Plan",
        "Accuracy",
        "Data",
        "Members",
    } <= set(tabs)
    for tab in tabs[1:]:
        page.locator("nav.tabs").get_by_role("link", name=tab).click()
        check(page, tab)
    page.get_by_role("link", name="The API", exact=True).click()
    check(page, "The API")
    assert "GET /api/v1/me/months" in page.inner_text("main")


def test_the_report_opens_offline_with_its_styles(published, page):
    page.context.set_offline(True)
    page.goto((published.home / "report.html").as_uri())
    check(page, "Mill Lane")
    assert page.locator("path.line").first.evaluate("line => getComputedStyle(line).fill") == "none"


def enter(portal, url, page, name):
    page.goto(url + portal.invite(name))
    fill_and_send(page, password=portal.password, again=portal.password)
    page.get_by_role("button", name="Log out").wait_for()


def double_tap(page, name):
    """The form reaches the portal twice, and the browser gets the second answer alone."""
    sent = []

    def hold(route):
        if route.request.method != "POST" or sent:
            return route.continue_()
        sent.append(route.request)
        cookies = {cookie["name"]: cookie["value"] for cookie in page.context.cookies()}
        form = {"content": route.request.post_data, "headers": route.request.headers}
        with httpx.Client(cookies=cookies) as first:
            assert first.post(route.request.url, **form).status_code == 303
        return route.continue_()

    page.route("**/*", hold)
    page.get_by_role("button", name=name).click()
    page.wait_for_load_state()
    page.unroute("**/*")


def is_on_screen(locator):
    box, size = locator.bounding_box(), locator.page.viewport_size
    return box["x"] >= 0 and box["x"] + box["width"] <= size["width"]


def test_a_form_that_is_sent_twice_or_reloaded_happens_once(portal, url, page):
    page.goto(url + portal.invite("Ada"))
    for field in ("password", "again"):
        page.fill(f"#{field}", portal.password)
    double_tap(page, "Save and log in")
    check(page, "When to use electricity")
    last = page.locator(".advice .saving").last.bounding_box()
    assert last["y"] + last["height"] < page.viewport_size["height"]
    page.goto(url + "/account")
    for field, text in {
        "current": portal.password,
        "password": "a new long phrase",
        "again": "a new long phrase",
    }.items():
        page.fill(f"#{field}", text)
    double_tap(page, "Change password")
    page.get_by_text("Your password is changed").wait_for()
    page.fill("#label", "W" * 60)
    page.get_by_role("button", name="Make a token").click()
    token = page.inner_text("#new-token")
    page.reload()
    assert page.inner_text("#new-token") == token and len(portal.logins.tokens("Ada")) == 1
    revoke = page.get_by_role("button", name="Revoke")
    assert is_on_screen(revoke)
    revoke.click()
    page.wait_for_url(url + "/account")
    page.go_back()
    check(page, "Your account")
    assert not page.locator("#new-token").count()


def test_a_link_leads_through_the_login_to_a_statement_that_fits_and_prints(portal, url, page):
    portal.logged_in("Ada")
    portal.now += timedelta(days=9)
    page.goto(url + "/statements/2024-02")
    fill_and_send(page, name="ADA", password=portal.password)
    check(page, "Statement for February 2024")
    assert all(map(is_on_screen, page.locator(".statement td, .due").all()))
    assert page.get_by_text("out of date").is_visible()
    printed = text_of(page.pdf())
    assert "You pay the community" in printed and "out of date" not in printed


def test_values_are_read_off_the_chart(portal, url, page):
    enter(portal, url, page, "operator")
    page.goto(url + "/operator/series?series=roof&first=2024-03-01&last=2024-03-01")
    box = page.locator(".plot > svg").bounding_box()
    page.locator(".plot > svg").hover(position={"x": box["width"] * 13 / 23, "y": 50})
    assert page.inner_text("output").startswith("Fri 1 Mar 2024, 13:00: measured 40.000 kW")
    page.locator("[data-values]").press("ArrowRight")
    assert page.inner_text("output").startswith("Fri 1 Mar 2024, 14:00: measured 0.000 kW")


def test_the_report_says_its_age_and_prints_its_folded_parts(project, page):
    with project.warehouse.transaction() as db:
        replace_findings(db, "checks", [Finding("gap", f"meter{i}", f"Gap {i}.") for i in range(10)])
    publish(project)
    page.goto(address := (project.home / "report.html").as_uri())
    assert not page.get_by_text("This report is").is_visible()
    assert "Gap 9." in text_of(page.pdf()) and not page.get_by_text("Gap 9.").is_visible()
    page.clock.install(time=datetime.now(UTC) + timedelta(days=30, hours=1))
    page.goto(address)
    assert page.get_by_text("This report is 30 days old.").is_visible()


def test_a_month_is_closed_without_scripts_on_a_phone(club, chromium):
    publish(club.project)
    office = PortalFixture(club.project, datetime.now(UTC))
    with (
        serving(office) as url,
        chromium.new_context(viewport=SIZES["phone"], java_script_enabled=False) as context,
    ):
        enter(office, url, page := context.new_page(), "operator")
        page.get_by_role("link", name="Bills").click()
        for button in ("Preview closing 2024-01", "Close this month for good"):
            page.get_by_role("button", name=button).click()
        page.get_by_role("button", name="Preview the mails").wait_for()
        page.get_by_role("link", name="Go to Bills").click()
        assert all(map(is_on_screen, page.locator("td:visible").all()))
        assert "32.16" in page.locator("tr", has_text="ash").inner_text()


def test_behind_a_tls_proxy_the_cookie_is_secure_and_failures_count_by_the_clients_address(
    portal, url, chromium, tmp_path
):
    if not shutil.which("caddy"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Caddy is not installed")
    outside = f"https://127.0.0.1:{free_port()}"
    options = "{\nadmin off\nskip_install_trust\nauto_https disable_redirects\n}"
    site = f"{outside} {{\nbind 127.0.0.1\ntls internal\nreverse_proxy {url}\n}}"
    (tmp_path / "Caddyfile").write_text(f"{options}\n{site}\n")
    folders = dict.fromkeys(("HOME", "XDG_DATA_HOME", "XDG_CONFIG_HOME"), str(tmp_path))

    def log_in(address, password, **headers):
        with httpx.Client(transport=httpx.HTTPTransport(verify=False, local_address=address)) as client:
            token = re.search(r'name="form_token" value="(\w+)"', client.get(f"{outside}/login").text)[1]
            fields = {"form_token": token, "name": "Ada", "password": password}
            return client.post(f"{outside}/login", data=fields, headers=headers).status_code

    def is_up():
        with suppress(httpx.HTTPError):
            return httpx.get(f"{outside}/login", verify=False).headers["strict-transport-security"]

    with subprocess.Popen(["caddy", "run"], cwd=tmp_path, env=os.environ | folders) as caddy:
        try:
            eventually(is_up)
            with chromium.new_context(ignore_https_errors=True) as context:
                enter(portal, outside, context.new_page(), "Ada")
                [cookie] = context.cookies()
            assert (cookie["name"], cookie["secure"], cookie["httpOnly"]) == ("__Host-session", True, True)
            guesses = [log_in("127.0.0.2", "wrong", **{"X-Forwarded-For": f"192.0.2.{i}"}) for i in range(6)]
            assert guesses == [400] * 5 + [429]
            assert log_in("127.0.0.3", portal.password) == 303
        finally:
            caddy.terminate()
