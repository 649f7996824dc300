"""The `mail` section: the SMTP server through which invoices and reminders go."""

from datetime import timedelta
from typing import Self

from pydantic import Field, SecretStr, field_validator, model_validator

from energy_pipeline.site.base import Settings, Timeout, host_and_port, server_url
from energy_pipeline.site.contacts import MailAddress

PORTS = {"smtp": 587, "smtps": 465}


class Mail(Settings):
    url: str
    sender: MailAddress = Field(alias="from")
    username: str | None = None
    password: SecretStr | None = None
    ca_file: str | None = None  # by default, the system's certificates
    timeout: Timeout = timedelta(seconds=60)

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        return server_url(url, PORTS, "smtp://mail.example.org:587, or smtps://mail.example.org:465")

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if bool(self.password) != bool(self.username):
            raise ValueError("give both a username and a password, or neither.")
        return self

    @property
    def address(self) -> tuple[str, int]:
        return host_and_port(self.url)
