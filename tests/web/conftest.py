import re
import shutil
from copy import deepcopy
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

import pytest
from argon2 import PasswordHasher
from fastapi.testclient import TestClient

from benchmarks.filled_warehouse import filled_project
from energy_pipeline.project import Project
from energy_pipeline.web.portal import passwords
from energy_pipeline.web.portal.app import create_app
from energy_pipeline.web.portal.logins import Login
from energy_pipeline.web.publish import publish

# 13:00 in Berlin, an hour after an issue. The next day the clocks go forward, so it has 23 hours.
NOW = datetime(2024, 3, 30, 12, tzinfo=UTC)
PASSWORD = "plum kettle orbit"
MARKUP = '<img src=x onerror="alert(1)">/&'
DEMAND_KW = {"ada_meter": 2, "beatrix_meter": 7.919, "cyril_meter": 3, f"={MARKUP}": 1}
MEMBERS = {
    "Ada": {"series": ["ada_meter"]},
    "Beatrix": {"series": ["beatrix_meter"]},
    "Cyril": {"series": ["cyril_meter", "roof"]},
    MARKUP: {"series": [f"={MARKUP}"]},
}


class Browser(TestClient):
    """A client that keeps its cookie, and sends forms as their page would."""

    def form_token(self):
        page = self.get("/account", follow_redirects=True)
        return re.search(r'name="form_token" value="(\w+)"', page.text)[1]

    def submit(self, path, **fields):
        return self.post(path, data={"form_token": self.form_token(), **fields})

    def is_logged_in(self):
        return self.get("/account").status_code == 200


@dataclass
class PortalFixture:
    project: Project
    now: datetime = NOW
    password = PASSWORD

    @cached_property
    def app(self):
        return create_app(self.project, clock=lambda: self.now.timestamp())

    @property
    def logins(self):
        return self.app.state.portal.logins

    def browser(self, url="http://testserver", address="192.0.2.1"):
        return Browser(self.app, url, follow_redirects=False, client=(address, 1))

    def invite(self, name):
        return "/invitation/" + self.logins.invite(Login(name, operator=name == "operator"))

    def logged_in(self, name):
        """A browser in which `name` has accepted an invitation. It also sends a token of theirs."""
        browser = self.browser()
        assert browser.submit(self.invite(name), password=PASSWORD, again=PASSWORD).status_code == 303
        browser.headers["Authorization"] = f"Bearer {self.logins.make_token(name, 'test')}"
        return browser


@pytest.fixture(autouse=True)
def cheap_hashes(monkeypatch):
    """Still Argon2id, but with parameters that take about a millisecond."""
    monkeypatch.setattr(passwords, "_hasher", PasswordHasher(time_cost=1, memory_cost=64, parallelism=1))


@pytest.fixture(scope="session")
def published(tmp_path_factory):
    """Four members, with readings from 19 February, 13:00. Tests that change it take `project` instead."""
    project = filled_project(tmp_path_factory.mktemp("site"), DEMAND_KW, MEMBERS, NOW, days=40)
    publish(project)
    return project


@pytest.fixture
def project(published, tmp_path):
    return Project.open(shutil.copytree(published.site.folder, tmp_path / "site"))


@pytest.fixture
def portal(project):
    return PortalFixture(project)


@pytest.fixture
def make_portal(tmp_path):
    """A portal like `portal`, with other members or other keys in its site file."""

    def make(members=MEMBERS, demand_kw=DEMAND_KW, **keys):
        project = filled_project(tmp_path, demand_kw, members, NOW, days=40, **keys)
        publish(project)
        return PortalFixture(project)

    return make


@pytest.fixture
def members():
    return deepcopy(MEMBERS)


@pytest.fixture
def markup():
    """The name of a member and, after an equals sign, of their meter."""
    return MARKUP
