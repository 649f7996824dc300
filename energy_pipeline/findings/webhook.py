"""Posting one message, whatever the receiver does."""

import logging
import threading
from concurrent.futures import Future
from typing import Any

from pydantic import SecretStr

from energy_pipeline.errors import InputError
from energy_pipeline.findings.chat_text import for_slack
from energy_pipeline.findings.services import UnreachableError, notify
from energy_pipeline.site.webhook import service_at, webhook_url

log = logging.getLogger(__name__)
for library in ("httpx", "httpcore", "urllib3"):
    logging.getLogger(library).setLevel(logging.ERROR)  # below that, they log each URL

TIMEOUT_SECONDS = 5.0


def post(webhook: SecretStr, message: dict[str, Any]) -> bool:
    """False if it is worth sending again: the message was surely not taken, and later it may be."""
    import httpx

    status: Future[int] = Future()
    try:
        url = webhook_url(webhook)
        # The libraries' timeouts bound neither a name's look-up nor an answer that trickles in.
        threading.Thread(target=_send, args=(url, service_at(url), message, status), daemon=True).start()
        code = status.result(timeout=2 * TIMEOUT_SECONDS)
    except InputError as error:
        cause, again = str(error), True
    except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError, UnreachableError):
        cause, again = "its server cannot be reached", True
    except (TimeoutError, httpx.TransportError):
        cause, again = "its server gave no answer", False
    except Exception as error:  # whose text may hold the URL
        cause, again = f"its address cannot be used ({type(error).__name__})", False
    else:
        if httpx.codes.is_success(code):
            return True
        cause = f"its server answered with status {code}"
        again = httpx.codes.is_server_error(code) or code == httpx.codes.TOO_MANY_REQUESTS
    log.warning("The webhook was not told: %s.%s", cause, " It will be tried again." * again)
    return not again


def _send(url: str, service: Any, message: dict[str, Any], status: Future[int]) -> None:
    import httpx

    try:
        if service is not None:
            status.set_result(notify(service, message["text"], is_failure=bool(message["error"])))
        else:
            plain = message | {"text": for_slack(message["text"])}
            with httpx.stream("POST", url, json=plain, timeout=TIMEOUT_SECONDS) as response:
                status.set_result(response.status_code)
    except Exception as error:
        status.set_exception(error)
