"""Writing mails, and handing them to an SMTP server in steps that tell whether one may have gone."""

import ipaddress
import re
import smtplib
import ssl
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from email.headerregistry import Address
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import format_datetime, make_msgid

from energy_pipeline.errors import InputError
from energy_pipeline.languages import Language
from energy_pipeline.site.mail import Mail
from energy_pipeline.site.secrets import revealed
from energy_pipeline.site.settings import Site


class RefusedError(Exception):
    """The server has said that it does not take this mail."""


@contextmanager
def connected(site: Site, mail: Mail) -> Iterator[smtplib.SMTP]:
    """Raises InputError if the server cannot be reached, or refuses the login."""
    server: smtplib.SMTP | None = None
    try:
        try:
            context = ssl.create_default_context(cafile=site.folder / mail.ca_file if mail.ca_file else None)
            seconds = mail.timeout.total_seconds()
            if mail.url.startswith("smtps"):
                server = smtplib.SMTP_SSL(*mail.address, timeout=seconds, context=context)
            else:
                server = smtplib.SMTP(*mail.address, timeout=seconds)
                _secure(server, mail, context)
            server.ehlo_or_helo_if_needed()
            if mail.username and mail.password:
                server.login(mail.username, revealed(mail.password))
        except smtplib.SMTPAuthenticationError:
            raise InputError(f"{mail.url} refused the username or the password.") from None
        except (OSError, UnicodeError, InputError) as error:
            cause = "the login has letters beyond ASCII" if isinstance(error, UnicodeError) else error
            raise InputError(f"{mail.url} cannot be used: {str(cause).rstrip('.')}.") from None
        yield server
    finally:
        if server:
            with suppress(OSError):
                server.quit()
            server.close()


def _secure(server: smtplib.SMTP, mail: Mail, context: ssl.SSLContext) -> None:
    """A password leaves this machine only encrypted. A local relay's certificate is mostly self-signed."""
    server.ehlo()
    is_local = ipaddress.ip_address(server.sock.getpeername()[0]).is_loopback if server.sock else False
    if server.has_extn("starttls") and (mail.username or mail.ca_file or not is_local):
        server.starttls(context=context)
    elif mail.ca_file or (mail.username and not is_local):
        raise InputError("it offers no encryption. Try smtps:// and port 465")


def hand_over(
    server: smtplib.SMTP,
    sender: str,
    recipients: tuple[str, ...],
    message: EmailMessage,
    committing: Callable[[], object],
) -> None:
    """`committing` is called just before the line that ends the mail. Until then, the server drops it.

    Raises RefusedError, or OSError if the connection fails.
    """
    try:
        _require(server.mail(sender), 250)
        for recipient in recipients:
            code, text = server.rcpt(recipient)
            _require((code, text + f" (for {recipient})".encode()), 250, 251)
        _require(server.docmd("data"), 354)
    except RefusedError:
        with suppress(OSError):
            server.rset()
        raise
    content = message.as_bytes(policy=SMTP.clone(cte_type="7bit"))
    server.send(re.sub(rb"(?m)^\.", b"..", content).removesuffix(b"\r\n") + b"\r\n")
    committing()
    server.send(b".\r\n")
    _require(server.getreply(), 250)


def _require(reply: tuple[int, bytes], *codes: int) -> None:
    code, text = reply
    if code == -1:
        raise ConnectionError("the server's answer cannot be read")
    if code not in codes:
        raise RefusedError(f"{code} {' '.join(text.decode(errors='replace').split())[:200]}")


def new_message(
    mail: Mail,
    sender: str,
    name: str,
    addresses: tuple[str, ...],
    subject: str,
    paragraphs: Sequence[str],
    _: Language,
) -> EmailMessage:
    """A letter from `sender` to `name`, with a greeting and a closing around the paragraphs."""
    message = EmailMessage()
    message["From"] = Address(_as_text(sender), addr_spec=mail.sender)
    message["To"] = [Address(_as_text(name), addr_spec=address) for address in addresses]
    message["Subject"] = _as_text(subject)
    message["Date"] = format_datetime(datetime.now(UTC))
    message["Message-ID"] = make_msgid(domain=mail.sender.partition("@")[2])
    message["Auto-Submitted"] = "auto-generated"
    greeting, closing = _("Hello {name},", name=name), _("Kind regards") + f"\n{sender}"
    message.set_content("\n\n".join([greeting, *paragraphs, closing]), cte="quoted-printable")
    message["Content-Language"] = _.code
    return message


def _as_text(text: str) -> str:
    """In a header, =? begins an encoded word, which could hold a line break."""
    return " ".join(text.split()).replace("=?", "= ?")
