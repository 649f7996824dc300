"""One membership: a member's meters, key and prices over some days, and how to reach and pay them."""

from datetime import date
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr, model_validator

from energy_pipeline.site.base import IsoDate, Settings, Texts, as_dated
from energy_pipeline.site.contacts import (
    REVERSE_CHARGE,
    Address,
    Iban,
    LanguageCode,
    MailAddresses,
    Mandate,
    OneLine,
    SuppliersRate,
    VatId,
)


def _check_key(key: float) -> float:
    if not 0 <= key <= 1:
        raise ValueError(f"{key:g} is not a share from 0 to 1 (100%). Write 4% as 0.04.")
    return key


Key = Annotated[float, AfterValidator(_check_key)]


class Contact(Settings):
    """What holds for a member whatever the day. Of their memberships, the latest that gives a key counts."""

    name: OneLine | None = None
    address: Address | None = None
    email: MailAddresses = ()
    language: LanguageCode | None = None
    iban: Iban | None = None
    mandate: Mandate | None = None
    mandate_date: IsoDate | None = None
    vat_id: VatId | None = None
    vat_note: OneLine | None = None  # the ground of an exemption, on their credit notes


class Membership(Contact):
    """`from` and `to` are local days, and both are included."""

    series: Annotated[Texts, Field(min_length=1)]
    # By the day from which each key holds.
    key: Annotated[dict[IsoDate, Key], BeforeValidator(as_dated)] = Field(default_factory=dict)
    first_day: IsoDate = Field(date.min, alias="from")
    last_day: IsoDate = Field(date.max, alias="to")
    buy: float | None = None
    sell: float | None = None
    vat: SuppliersRate | None = None  # on what they supply

    _place: tuple[str, int] | None = PrivateAttr(None)

    @property
    def place(self) -> tuple[str, int] | None:
        """The members' file and the row, unless it stands in site.yaml."""
        return self._place

    def placed(self, file: str, row: int) -> Self:
        self._place = file, row
        return self

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.last_day < self.first_day:
            raise ValueError(f"to ({self.last_day}) is before from ({self.first_day}).")
        if globs := [name for name in self.series if "*" in name]:
            raise ValueError(f'"{globs[0]}" is a pattern. List each of the member\'s meters by its name.')
        if twice := [name for name in self.series if self.series.count(name) > 1]:
            raise ValueError(f'"{twice[0]}" is listed twice. Keep one.')
        return self


def check_member_name(name: str) -> None:
    if not name.strip() or any(ord(letter) < ord(" ") for letter in name):
        raise ValueError(f"{name!r} cannot name a member. Use one line of text.")


def contact_of(memberships: tuple[Membership, ...]) -> Contact:
    given = {
        key: value
        for held in sorted(memberships, key=lambda held: held.first_day)
        for key in Contact.model_fields
        if (value := getattr(held, key))
    }
    return Contact.model_construct(**given)


def contact_fault(memberships: tuple[Membership, ...]) -> str | None:
    """What one of the member's details needs, and none of their memberships gives."""
    contact = contact_of(memberships)
    if contact.mandate and not (contact.iban and contact.mandate_date):
        return "a mandate needs an iban and a mandate_date, the day on which it was signed."
    if contact.mandate_date and not contact.mandate:
        return "a mandate_date needs its mandate. To end a mandate, take both away."
    if not contact.vat_id and any(held.vat == REVERSE_CHARGE for held in memberships):
        return "reverse charge needs the member's vat_id."
    return None
