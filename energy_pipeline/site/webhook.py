"""The `webhook` key: where failures and findings are reported."""

import logging
import os
import re
from typing import TYPE_CHECKING, Annotated

from pydantic import AfterValidator, SecretStr

from energy_pipeline.errors import InputError
from energy_pipeline.site.base import is_url
from energy_pipeline.site.secrets import variable_of

if TYPE_CHECKING:
    from apprise import NotifyBase

OWN_NTFY = re.compile(r"http(s?)://((?:[^/@]+@)?ntfy\.(?!sh/)[^/]+/[\w-]+)/?(?:\?(.*))?")
logging.getLogger("apprise").addFilter(lambda record: False)  # its lines hold the address


def webhook_url(webhook: SecretStr) -> str:
    """The webhook's URL. A $VARIABLE is read only here, so commands that send nothing do not need it."""
    if not (variable := variable_of(webhook)):
        return webhook.get_secret_value()
    if not _is_address(url := os.environ.get(variable, "").strip()):
        raise InputError(f"the environment variable {variable} holds no address that can be used")
    return url


def service_at(url: str) -> "NotifyBase | None":
    """The service that Apprise knows the address for, if any. Loading Apprise takes a second."""
    import apprise

    if own := OWN_NTFY.fullmatch(url):
        url = f"ntfy{own[1]}://{own[2]}?mode=private&{own[3] or ''}"
    asset = apprise.AppriseAsset(
        app_id="energy-pipeline", app_desc="energy-pipeline", image_url_mask="", image_url_logo=""
    )
    return apprise.Apprise.instantiate(url, asset)


def _is_address(text: str) -> bool:
    return is_url(text) or (
        "://" in text and not text.lower().startswith("http") and service_at(text) is not None
    )


def _check(webhook: SecretStr) -> SecretStr:
    if not (variable_of(webhook) or _is_address(webhook.get_secret_value())):
        raise ValueError(
            "give an http:// or https:// address, one of Apprise's such as ntfys://host/topic, "
            "or an environment variable that holds one, like $ALERT_URL."
        )
    return webhook


# The URL is usually all that is needed to post to it, so no message or repr shows it.
Webhook = Annotated[SecretStr, AfterValidator(_check)]
