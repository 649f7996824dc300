import ssl

import pytest
import trustme
from aiosmtpd.smtp import AuthResult

from benchmarks.local_servers import free_port
from tests.billing.club import text_of


def test_each_member_gets_one_mail_with_their_documents_however_often_it_is_sent(club, mailbox):
    said = (
        club.set({"birch": {"email": ""}, "ash": {"language": "de"}})
        .close(1)
        .invoices(1, "--send", "--dry-run")
    )
    assert "would go to ash@example.org" in said and "has no email" in said and not mailbox.mails
    club.invoices(1, "--send")
    assert "2 sent before" in club.set({"birch": {"email": "birch@example.org"}}).invoices(1, "--send")
    assert mailbox.recipients == ["ash", "roof", "birch"]
    ash, roof, _ = (mail for _, mail in mailbox.mails)
    assert "Rechnung" in ash["Subject"] and "32,16" in ash.get_body().get_content()
    attached = {part.get_filename(): text_of(part.get_content()) for part in roof.iter_attachments()}
    assert list(attached) == [f"{each.number}.pdf" for each in club.documents("roof")]
    assert "We pay you 53.40 EUR" in next(iter(attached.values()))


def test_a_second_try_reaches_only_those_who_got_nothing(club, mailbox):
    mailbox.refused, answers = {"ash@example.org"}, iter(["451 Try later"])
    mailbox.before = lambda: next(answers, None)
    said = club.close(1).invoices(1, "--send", code=1)
    assert "550 No such user" in said and "451 Try later" in said and club.findings() == {"mail_failed"}
    mailbox.refused = set()
    club.invoices(1, "--send")
    assert (mailbox.recipients, club.findings()) == (["roof", "ash", "birch"], set())


def test_a_mail_whose_answer_was_lost_is_sent_again_only_when_asked(club, mailbox):
    mailbox.after = lambda server: len(mailbox.mails) < 3 and server.transport.abort()
    club.close(1)
    for _ in range(2):
        assert "2 unsure" in club.invoices(1, "--send", code=1)
    assert (mailbox.recipients, club.findings()) == (["ash", "birch", "roof"], {"mail_unsure"})
    club.invoices(1, "--arrived", "ash", "--resend", "birch")
    assert (mailbox.recipients[3:], club.findings()) == (["birch"], set())


@pytest.mark.filterwarnings("ignore:.*(login_data|AUTH)")
@pytest.mark.parametrize("scheme", ["smtp", "smtps"])
def test_the_login_goes_over_tls_to_a_server_that_is_checked(club, mail_server, monkeypatch, scheme):
    context, authority = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH), trustme.CA()
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(cert := club.folder / "ca.pem")
    tls = (
        {"tls_context": context} if scheme == "smtp" else {"ssl_context": context, "auth_require_tls": False}
    )
    box = mail_server(
        scheme,
        **tls,
        authenticator=lambda *given: AuthResult(success=given[-1].password == b"s3cret", handled=False),
    )
    mail = box.settings | {"username": "energy", "password": "$SMTP_PASSWORD"}
    club.close(1)
    for password, settings, cause in (
        ("s3cret", mail, "CERTIFICATE_VERIFY_FAILED"),
        ("", mail | {"ca_file": cert.name}, "SMTP_PASSWORD is not set"),
        ("wrong", mail | {"ca_file": cert.name}, "refused the username or the password"),
    ):
        monkeypatch.setenv("SMTP_PASSWORD", password)
        assert cause in club.set(mail=settings).invoices(1, "--send", code=1)
    monkeypatch.setenv("SMTP_PASSWORD", "s3cret")
    club.invoices(1, "--send")
    assert box.recipients == ["ash", "birch", "roof"]


def test_no_server_is_a_clear_error(club):
    assert "no mail server is named" in club.close(1).invoices(1, "--send", code=1)
    club.set(mail={"url": f"smtp://127.0.0.1:{free_port()}", "from": "energy@example.org"})
    assert "cannot be used" in club.invoices(1, "--send", code=1)
    [(cause,)] = club.sql("select cause from log_findings where kind = 'mail_failed'")
    assert all(member in cause for member in club.members)
