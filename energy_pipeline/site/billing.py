"""The `billing` section: who issues the invoices, and at which prices, fees and VAT."""

import re
from datetime import date, timedelta
from decimal import Decimal
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from energy_pipeline.errors import suggest
from energy_pipeline.site.base import Duration, IsoDate, Settings, Texts, as_dated, as_list, dated_value
from energy_pipeline.site.contacts import Address, Bic, CreditorId, Iban, LanguageCode, OneLine, Rate, VatId
from energy_pipeline.site.tariff import Lines, TariffLine
from energy_pipeline.site.times_of_day import HOLIDAY

Per = Literal["month", "year", "once", "joining"]
Money = Annotated[Decimal, Field(decimal_places=2, gt=-(10**9), lt=10**9)]
MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
CENTS_FACTOR = 20  # a member's own price that is this many times the community's was written in cents


class Issuer(Settings):
    name: OneLine
    address: Address
    vat_id: VatId | None = None
    iban: Iban | None = None
    bic: Bic | None = None
    creditor_id: CreditorId | None = None  # for direct debits

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.creditor_id and not self.iban:
            raise ValueError("direct debits need an account to go to. Add the iban.")
        return self


class Fee(Settings):
    text: OneLine
    amount: Money  # net; a negative one is a discount
    per: Per
    vat: Rate | None = None  # by default, that of the energy
    first_day: IsoDate = Field(date.min, alias="from")
    last_day: IsoDate = Field(date.max, alias="to")
    members: Texts = ()  # by default, all

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.last_day < self.first_day:
            raise ValueError(f"to ({self.last_day}) is before from ({self.first_day}).")
        return self

    def is_for(self, member: str) -> bool:
        return not self.members or member in self.members


class Billing(Settings):
    issuer: Issuer
    buy: Lines | None = None
    sell: Lines | None = None
    # By the day from which each rate holds.
    vat: Annotated[dict[IsoDate, Rate], BeforeValidator(as_dated), Field(min_length=1)] = Field(
        default_factory=lambda: as_dated(Decimal(0))
    )
    vat_note: OneLine | None = None  # the ground of an exemption
    fees: Annotated[tuple[Fee, ...], BeforeValidator(as_list)] = ()
    every: Literal["month", "quarter", "year"] = "month"
    minimum: Annotated[Money, Field(ge=0)] = Decimal(0)
    due: Annotated[Duration, Field(le=timedelta(days=365))] = timedelta(days=14)
    language: LanguageCode = "en"
    prefix: str = ""  # of the documents' numbers
    footer: OneLine | None = None

    @field_validator("vat")
    @classmethod
    def _check_vat(cls, rates: dict[date, Decimal]) -> dict[date, Decimal]:
        for day in (day for day in rates if day.day != 1):
            raise ValueError(f"a rate holds from the first day of a month, and {day} is none.")
        return rates

    @field_validator("prefix")
    @classmethod
    def _check_prefix(cls, prefix: str) -> str:
        if not re.fullmatch(r"([A-Za-z][A-Za-z0-9]{0,9}-?)?", prefix):
            raise ValueError(f'"{prefix}" cannot start a number. Use a few letters and digits, like HE-.')
        return prefix

    @property
    def lines(self) -> tuple[TariffLine, ...]:
        return (*(self.buy or ()), *(self.sell or ()))

    def vat_on(self, day: date) -> Decimal:
        return dated_value(self.vat, day)

    def ends_period(self, month: date) -> bool:
        return month.month % MONTHS_IN[self.every] == 0

    def validate_against_site(self, site: Any, key: str) -> None:
        if site.community is None:
            raise ValueError(f"{key}: there is no one to bill. List the members under  community:")
        if not site.buy_lines:
            raise ValueError(f"{key}: invoices need a price for shared energy, like  buy: 0.20")
        if not site.spot and any(line.spot is not None for line in self.lines):
            raise ValueError(f"{key}: a line uses spot prices. Name them under  spot:  in the tariff.")
        if site.country is None and any(HOLIDAY in line.days for line in self.lines):
            raise ValueError(f"a line of {key} holds on holidays. Give the site's country, like DK.")
        members = site.community.members
        for name in (name for fee in self.fees for name in fee.members if name not in members):
            raise ValueError(f'{key}.fees: no member is named "{name}". {suggest(name, members)}')
        usual = max(abs(line.price) + abs(line.spot or 0) for line in (*site.buy_lines, *self.lines))
        for member, held in ((member, held) for member, own in members.items() for held in own):
            if usual and (price := max(held.buy or 0, held.sell or 0)) > CENTS_FACTOR * usual:
                place = site.community.place_of(member, held)
                raise ValueError(
                    f"{place}: the price {price:g} looks like cents. Give it in {site.currency}."
                )
