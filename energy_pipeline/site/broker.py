"""An MQTT broker, and the `publish` section."""

import re
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, SecretStr, field_validator, model_validator

from energy_pipeline.site.base import Settings

PORTS = {"mqtt": 1883, "mqtts": 8883}


class Broker(Settings):
    url: str
    username: str | None = None
    password: SecretStr | None = None
    ca_file: str | None = None  # by default, the system's certificates
    cert_file: str | None = None
    key_file: str | None = None

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        if "@" in url:
            raise ValueError("give the username and the password under keys of their own.")
        found = re.fullmatch(r"(mqtts?)://([\w.-]+|\[[0-9a-f:]+\])(?::(\d{1,5}))?/?", url.strip().lower())
        if not found or not 0 < (port := int(found[3] or PORTS[found[1]])) < 2**16:
            raise ValueError("write it like mqtt://localhost:1883, or with TLS like mqtts://broker:8883.")
        return f"{found[1]}://{found[2]}:{port}"

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.password and not self.username:
            raise ValueError("a password needs a username.")
        if (self.ca_file or self.cert_file) and not self.uses_tls:
            raise ValueError("certificates are for TLS. Start the url with mqtts://.")
        if self.key_file and not self.cert_file:
            raise ValueError("a key_file needs its cert_file.")
        return self

    @property
    def uses_tls(self) -> bool:
        return self.url.startswith("mqtts")

    @property
    def address(self) -> tuple[str, int]:
        parts = urlsplit(self.url)
        return str(parts.hostname), int(parts.port or 0)


def _check_prefix(prefix: str) -> str:
    if not re.fullmatch(r"[\w.-]+(/[\w.-]+)*", prefix):
        raise ValueError(f'"{prefix}" cannot start a topic. Use letters, digits, "-", "_" and "/".')
    return prefix


Prefix = Annotated[str, AfterValidator(_check_prefix)]


class MqttOutput(Broker):
    prefix: Prefix = "energy-pipeline"
    discovery: Prefix | Literal[False] = "homeassistant"  # the prefix of Home Assistant's discovery


class Publish(Settings):
    mqtt: MqttOutput
