"""The portal and the report in Chromium."""

import os
import shutil
import socket
import threading

import pytest
import uvicorn
from playwright.sync_api import sync_playwright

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


@pytest.fixture
def url(portal):
    server = uvicorn.Server(uvicorn.Config(portal.app, log_config=None))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        server.should_exit = True
        thread.join()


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
    # 251 hours at 2 kW: 41 from the community at 0.20, and the rest from the grid at 0.30.
    assert "142.40" in page.locator(".due").inner_text()


def test_the_operator_opens_every_page(portal, url, page):
    page.goto(url + portal.invite("operator"))
    fill_and_send(page, password=portal.password, again=portal.password)
    check(page, "Overview")
    tabs = page.locator("nav.tabs a").all_inner_texts()
    assert {"Forecast", "Plan", "Accuracy", "Data", "Members"} <= set(tabs)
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
