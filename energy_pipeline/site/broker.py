"""An MQTT broker, and the `publish` section."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, SecretStr, field_validator, model_validator

from energy_pipeline.site.base import Settings, host_and_port, server_url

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
        return server_url(url, PORTS, "mqtt://localhost:1883, or with TLS like mqtts://broker:8883")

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
        return host_and_port(self.url)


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
