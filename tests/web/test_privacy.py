"""Requests every route that the application has, so that a new one is covered without being listed."""

import itertools
import re
from datetime import date
from urllib.parse import quote

import pytest
import yaml
from markupsafe import escape

from energy_pipeline.project import Project
from energy_pipeline.web.portal.app import PAGES
from energy_pipeline.web.portal.members import held_throughout
from energy_pipeline.web.portal.routes import api, devices, evcc, push
from energy_pipeline.web.publish import publish
from energy_pipeline.web.sections import CHAPTERS

API = (api.router, devices.router, evcc.router, push.router)
ROUTES = [route for router in (*PAGES, *API) for route in router.routes]
PUBLIC = {
    "/login",
    "/docs",
    "/health",
    "/static/style.css",
    "/static/icon.svg",
    "/static/portal.js",
    "/forgot",
}
PARAMETERS = {
    "chapter": CHAPTERS,
    "forecast": ["day_ahead"],
    "month": ["2024-03", quote("2024-03/Beatrix", safe="")],
    "kind": ["invite", "reset"],
    "name": ["all.zip"],
    "number": ["1"],
    "secret": ["not-an-invitation"],
    "series": ["beatrix_meter", "roof", "total_demand", "total_generation"],
    "tariff": ["grid", "feedin"],
}
# Her name, her meter, her steady power, and the energy of her 709 hours in March.
OF_BEATRIX = ["Beatrix", "beatrix_meter", "7.919", "7.92", "5,615", "5614.57", "5,614.57"]
TOTAL_DEMAND = "13.919"


def paths(method):
    for route in ROUTES:
        if method in route.methods:
            names = re.findall(r"{(\w+)", route.path)
            for values in itertools.product(*(PARAMETERS[name] for name in names)):
                yield route.path.replace(":path", "").format(**dict(zip(names, values, strict=True)))


def crawl(browser):
    """Each response by its path. Forms are sent last, and logging out last of all."""
    asked = {"member": "Beatrix", "name": "Beatrix", "series": "beatrix_meter", "month": "2024-03"}
    answers = {path: browser.get(path, params=asked) for path in paths("GET")}
    for path in sorted(paths("POST"), key=lambda path: path == "/logout"):
        answers[f"POST {path}"] = browser.submit(path, member="Beatrix")
    return answers


def found(answers, secrets):
    return {secret for secret in secrets for answer in answers.values() if secret in answer.text}


def opened(answers):
    return {path for path, answer in answers.items() if answer.status_code == 200}


def test_the_crawl_covers_every_route_and_would_notice_a_leak(portal):
    own = {route.path for route in portal.app.routes if hasattr(route, "methods")}
    assert own <= {route.path for route in ROUTES} | {"/openapi.json"}
    described = {route.path.replace(":path", "") for router in API for route in router.routes}
    assert set(portal.app.openapi()["paths"]) == described
    answers = crawl(portal.logged_in("Beatrix")) | {
        "": portal.logged_in("operator").get("/operator/forecast")
    }
    assert found(answers, [*OF_BEATRIX, TOTAL_DEMAND]) == {*OF_BEATRIX, TOTAL_DEMAND}


@pytest.mark.parametrize("who", ["nobody", "a removed member"])
def test_only_the_public_pages_open_without_a_login(portal, who):
    browser = portal.logged_in("Beatrix") if who == "a removed member" else portal.browser()
    if who == "a removed member":
        portal.logins.remove("Beatrix")
    answers = crawl(browser)
    assert opened(answers) == PUBLIC
    assert {answer.status_code for path, answer in answers.items() if path.startswith("/api/")} <= {401, 404}
    assert answers["/api/v1/me/readings/2024-03"].status_code == 401
    assert not found(answers, [*OF_BEATRIX, TOTAL_DEMAND, "Ada", "Cyril"])
    assert browser.get("/openapi.json").status_code == 200


def test_a_member_gets_nothing_of_another(portal):
    portal.logged_in("Beatrix")
    answers = crawl(portal.logged_in("Ada"))
    assert not found(answers, [*OF_BEATRIX, "Cyril", "cyril_meter", '"roof"'])
    assert {answer.status_code for path, answer in answers.items() if "/operator" in path} == {403}
    assert {"/", "/statements/2024-03", "/readings.csv", "/api/v1/plans"} <= opened(answers)


def test_a_member_removed_from_the_site_file_keeps_only_their_account_page(portal):
    browser, file = portal.logged_in("Beatrix"), portal.project.site.file
    settings = yaml.safe_load(file.read_text())
    del settings["community"]["members"]["Beatrix"]
    file.write_text(yaml.safe_dump(settings))
    publish(Project.open(file))
    answers = crawl(browser)
    assert opened(answers) - PUBLIC == {"/account", "/api/v1/me"}
    assert not found(answers, [*OF_BEATRIX[1:], TOTAL_DEMAND])


def test_every_form_is_refused_without_its_token(portal):
    browser = portal.logged_in("Ada")
    assert {browser.post(path).status_code for path in paths("POST")} == {403}


def test_every_response_forbids_inline_scripts_frames_and_other_hosts(portal):
    for answer in crawl(portal.logged_in("Ada")).values():
        policy = answer.headers["content-security-policy"]
        assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy
        assert answer.headers["cache-control"] == "no-store" or answer.url.path.startswith("/static/")
        assert not re.search(
            r'(src|href|action)="(https?:)?//|<script(?! src="/static/)| style=', answer.text
        )


@pytest.mark.parametrize("fourth", ["has left", "uses nothing"])
def test_totals_are_withheld_with_fewer_than_four_consuming_members(make_portal, members, markup, fourth):
    demand = {"ada_meter": 2, "beatrix_meter": 7.919, "cyril_meter": 3, f"={markup}": 0}
    if fourth == "has left":
        members[markup] = members[markup] | {"to": "2024-02-29"}
        demand[f"={markup}"] = 1
    portal = make_portal(members, demand)
    answers = crawl(portal.logged_in("Ada"))
    assert not found(answers, ["12.919", TOTAL_DEMAND, "Local generation", *OF_BEATRIX])
    assert answers["/api/v1/plans"].status_code == 403
    assert answers["/api/v1/forecasts"].json()[0]["series"] == ["ada_meter"]
    assert [day["generation_kwh"] for day in answers["/api/v1/advice"].json()["days"]] == [None, None]
    february, march = answers["/api/v1/me/months"].json()
    assert (march["community_self_sufficiency"], march["community_self_consumption"]) == (None, None)
    assert february["withheld"] == (fourth == "uses nothing")
    assert "from 10:00 to 14:00" in answers["/"].text
    assert portal.logged_in("operator").get("/api/v1/plans").status_code == 200


def test_three_members_of_whom_one_hands_their_meter_on_are_still_three(make_portal, members, markup):
    del members[markup]
    members["Cyril"] |= {"to": "2024-03-09"}
    members["Dora"] = {"series": ["cyril_meter", "roof"], "from": "2024-03-10"}
    ada = make_portal(members, {"ada_meter": 2, "beatrix_meter": 7.919, "cyril_meter": 3}).logged_in("Ada")
    assert [month["withheld"] for month in ada.get("/api/v1/me/months").json()] == [True, True]


def test_every_field_of_the_api_is_explained(portal):
    schemas = portal.app.openapi()["components"]["schemas"]
    fields = {
        (name, key): field
        for name, schema in schemas.items()
        for key, field in schema.get("properties", {}).items()
        if "ValidationError" not in name
    }
    assert len(fields) > 71 and [key for key, field in fields.items() if not field.get("description")] == []


def test_a_meter_that_changed_hands_is_each_holders_for_their_own_days(make_portal, members):
    members["Ada"] = {"series": ["ada_meter"], "to": "2024-03-09"}
    members["Dora"] = {"series": ["ada_meter"], "from": "2024-03-10"}
    portal = make_portal(members)
    ada, dora = portal.logged_in("Ada"), portal.logged_in("Dora")
    assert ada.get("/api/v1/me/readings/2024-03").json()[-1]["starts_at"] == "2024-03-09T23:00:00+01:00"
    assert dora.get("/api/v1/me/readings/2024-03").json()[0]["starts_at"] == "2024-03-10T00:00:00+01:00"
    assert dora.get("/readings.csv?month=2024-02").status_code == 404
    assert [who.get("/api/v1/forecasts/day_ahead/ada_meter").status_code for who in (ada, dora)] == [404, 200]


def test_no_one_sees_a_meter_whose_forecasts_are_from_both_sides_of_a_handover(make_project):
    members = {
        "Ada": {"series": ["home"], "to": "2024-03-09"},
        "Dora": {"series": ["home"], "from": "2024-03-10"},
    }
    community = make_project(community={"sharing": "pro_rata", "members": members}).site.community
    before, after = date(2024, 3, 9), date(2024, 3, 10)
    assert held_throughout(community, [before, after]) == []
    assert held_throughout(community, [after, after]) == [("Dora", "home")]


def test_markup_in_a_name_stays_text(portal, markup):
    pages = [portal.browser().get(portal.invite(markup)), portal.browser().submit("/login", name=markup)]
    member, operator = portal.logged_in(markup), portal.logged_in("operator")
    pages += [
        member.get(member.submit("/account/tokens", label=markup).headers["location"]),
        operator.get("/operator/members", params={"find": markup}),
    ]
    assert all(str(escape(markup)) in page.text for page in pages)
    assert "\"'=<img" in member.get("/readings.csv").text
    pages += [page for who in (member, operator) for page in crawl(who).values()]
    report = (portal.project.home / "report.html").read_text()
    assert str(escape(markup)) in report
    for text in [report, *(page.text for page in pages if "html" in page.headers.get("content-type", ""))]:
        assert "<img" not in text
