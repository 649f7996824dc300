"""Passwords and tokens in site.yaml, where `$NAME` stands for an environment variable."""

import os
import re

from pydantic import SecretStr

from energy_pipeline.errors import InputError

VARIABLE = re.compile(r"\$(\w+)|\$\{(\w+)\}", re.ASCII)


def variable_of(secret: SecretStr) -> str | None:
    named = VARIABLE.fullmatch(secret.get_secret_value())
    return (named[1] or named[2]) if named else None


def revealed(secret: SecretStr) -> str:
    """A variable is read only here, so commands that connect to nothing do not need it."""
    if not (variable := variable_of(secret)):
        return secret.get_secret_value()
    if not (text := os.environ.get(variable, "").strip()):
        raise InputError(f"the environment variable {variable} is not set")
    return text
