"""The `webhook` key: where failures are reported."""

import os
import re
from typing import Annotated

from pydantic import AfterValidator, SecretStr

from energy_pipeline.errors import InputError
from energy_pipeline.site.base import is_url

VARIABLE = re.compile(r"\$(\w+)|\$\{(\w+)\}", re.ASCII)


def webhook_url(webhook: SecretStr) -> str:
    """The webhook's URL. A $VARIABLE is read only here, so commands that send nothing do not need it."""
    if not (named := VARIABLE.fullmatch(webhook.get_secret_value())):
        return webhook.get_secret_value()
    variable = named[1] or named[2]
    if not is_url(url := os.environ.get(variable, "").strip()):
        raise InputError(f"the environment variable {variable} holds no http:// or https:// address")
    return url


def _check(webhook: SecretStr) -> SecretStr:
    text = webhook.get_secret_value()
    if not (VARIABLE.fullmatch(text) or is_url(text)):
        raise ValueError(
            "give an http:// or https:// address, or an environment variable that holds one, like $ALERT_URL."
        )
    return webhook


# The URL is usually all that is needed to post to it, so no message or repr shows it.
Webhook = Annotated[SecretStr, AfterValidator(_check)]
