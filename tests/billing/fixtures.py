"""The club and a mail server, for the tests of billing and of the portal."""

import shutil
from email import message_from_bytes, policy

import pytest
from aiosmtpd.controller import Controller

from benchmarks.local_servers import free_port
from tests.billing.club import MEMBERSHIP, Club, steady


@pytest.fixture(scope="session")
def template(tmp_path_factory):
    """January to April, run and not closed."""
    club = Club(tmp_path_factory.mktemp("club")).set(billing={"fees": [MEMBERSHIP]})
    return club.deliver(steady("2024-05-01")).run()


@pytest.fixture
def club(template, tmp_path):
    shutil.copytree(template.folder, tmp_path / "site")
    own = Club(tmp_path / "site")
    own.site = dict(template.site)
    return own


class Mailbox:
    """A handler for aiosmtpd. `before` may answer for it, and `after` is called once a mail is kept."""

    def __init__(self):
        self.mails, self.refused, self.before, self.after = [], set(), lambda: None, lambda server: None

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address in self.refused:
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        if answer := self.before():
            return answer
        self.mails.append((envelope.rcpt_tos, message_from_bytes(envelope.content, policy=policy.default)))
        self.after(server)
        return "250 OK"

    @property
    def recipients(self):
        return [address.partition("@")[0] for addresses, _ in self.mails for address in addresses]


@pytest.fixture
def mail_server():
    """Starts a server with those options. Its handler has the `settings` for site.yaml."""
    controllers = []

    def start(scheme="smtp", **options):
        controllers.append(Controller(box := Mailbox(), hostname="127.0.0.1", port=free_port(), **options))
        controllers[-1].start()
        box.settings = {"url": f"{scheme}://127.0.0.1:{controllers[-1].port}", "from": "energy@example.org"}
        return box

    yield start
    for controller in controllers:
        controller.stop()


@pytest.fixture
def mailbox(club, mail_server):
    club.set(mail=(box := mail_server()).settings)
    return box
