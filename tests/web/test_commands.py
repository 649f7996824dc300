import socket

import pytest
from click.testing import CliRunner

from energy_pipeline.cli.main import main
from energy_pipeline.web.portal.invitations import first_links


@pytest.fixture
def run(project):
    return lambda command, *arguments: CliRunner().invoke(
        main, [command, str(project.site.folder), *arguments]
    )


def test_a_login_goes_from_invitation_through_reset_to_removal_while_the_portal_runs(portal, run):
    browser = portal.browser("https://energy.example.org")
    link = run("members", "invite", "Ada", "--url", "https://energy.example.org/").stdout.strip()
    browser.submit(link, password=portal.password, again=portal.password)
    assert browser.is_logged_in()
    assert run("members").stdout.split("\n")[0].split() == ["Ada", "member", "active"]
    token = {"Authorization": f"Bearer {run('members', 'token', 'Ada').stdout.strip()}"}
    assert browser.get("/api/v1/me", headers=token).json()["name"] == "Ada"
    assert "use  reset" in run("members", "invite", "Ada").stderr
    link = run("members", "reset", "Ada").stdout.strip()
    assert not browser.is_logged_in()
    assert browser.get(link).status_code == 200
    run("members", "remove", "Ada")
    assert browser.get(link).status_code == 404


def test_inviting_all_leaves_alone_those_who_have_a_password_or_an_open_link(portal, run, markup):
    portal.logged_in("Ada")
    run("members", "invite", "Cyril")
    links = dict(line.split("\t") for line in run("members", "invite", "--all").stdout.splitlines())
    assert list(links) == ["Beatrix", markup]
    assert 'value="Beatrix"' in portal.browser().get(links["Beatrix"]).text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["invite", "Adda"], 'Did you mean "Ada"?'),
        (["invite", "Ada", "--operator"], '"Ada" is a member'),
        (["invite", " ", "--operator"], "cannot name a login"),
        (["invite"], "Name the login"),
        (["reset", "Ada"], '"Ada" has no login'),
        (["remove", "--all"], "invite  only"),
        (["invite", "Ada", "--url", "example.org"], "is not an address"),
    ],
)
def test_a_mistake_is_explained_and_makes_no_login(portal, run, arguments, message):
    result = run("members", *arguments)
    assert result.exit_code == 1
    assert message in result.stderr
    assert portal.logins.states() == {}


def test_a_port_in_use_is_explained(run):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = run("portal", "--port", str(taken.getsockname()[1]))
    assert result.exit_code == 1
    assert "Cannot listen on 127.0.0.1" in result.stderr


def test_the_demos_links_work_each_time_that_it_is_run(portal):
    for _ in range(2):
        links = first_links(portal.project)
        assert list(links) == ["operator", "Ada"]
        for name, link in links.items():
            browser = portal.browser("http://127.0.0.1:8000")
            browser.submit(link, password=portal.password, again=portal.password)
            assert browser.get("/operator/members").status_code == (200 if name == "operator" else 403)
