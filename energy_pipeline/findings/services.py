"""Sending a text to a chat or push service through Apprise."""

import logging
import re
from typing import TYPE_CHECKING

from energy_pipeline.findings.chat_text import without_markup

if TYPE_CHECKING:
    from apprise import NotifyBase

# These show text as it is, or Apprise escapes all that they would not.
LITERAL = {"ntfy", "Gotify", "Pushover", "E-Mail", "JSON", "XML", "Form"}
STATUS = re.compile(r"(?:error|status(?: code)?)[=: ]+([1-5]\d\d)\b", re.IGNORECASE)
UNANSWERED = re.compile(r"Read timed out|Connection aborted|Connection broken")


class UnreachableError(Exception):
    """The service was not reached, or did not take the message, and gave no HTTP status."""


def notify(service: "NotifyBase", text: str, *, is_failure: bool) -> int:
    """The HTTP status that the service answered, as far as Apprise tells it. It does so only in its log."""
    import apprise

    said: list[logging.LogRecord] = []

    def overhear(record: logging.LogRecord) -> bool:
        said.append(record)
        return False

    sender, log = apprise.Apprise(), logging.getLogger("apprise")
    sender.add(service)
    body = text if str(service.service_name) in LITERAL else without_markup(text)
    kind = apprise.NotifyType.FAILURE if is_failure else apprise.NotifyType.WARNING
    log.setLevel(logging.DEBUG)
    log.filters.insert(0, overhear)
    try:
        if sender.notify(body, notify_type=kind, body_format=apprise.NotifyFormat.TEXT):
            return 200
    finally:
        log.removeFilter(overhear)
    warnings = " ".join(line.getMessage() for line in said if line.levelno >= logging.WARNING)
    if status := STATUS.search(warnings):
        return int(status[1])
    faults = [line.getMessage() for line in said if line.getMessage().startswith("Socket Exception")]
    raise TimeoutError if UNANSWERED.search(" ".join(faults)) else UnreachableError
