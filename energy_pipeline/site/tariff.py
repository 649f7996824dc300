"""The `tariff` section: what a kWh costs and earns, and what the connection allows."""

import itertools
import re
from datetime import date, timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    SecretStr,
    Tag,
    ValidationInfo,
    field_validator,
    model_validator,
)

from energy_pipeline.site.base import ServerUrl, Settings, Texts, Timeout
from energy_pipeline.site.price_services import CURRENCIES, PriceService, check_bidding_zone
from energy_pipeline.site.sources import Files, Source, Value
from energy_pipeline.site.times_of_day import (
    DAY_MINUTES,
    EVERY_DAY,
    HOLIDAY,
    MONTHS,
    WEEKDAYS,
    Days,
    Hours,
    Minute,
    Months,
    clock_text,
)
from energy_pipeline.stable_ids import stable_id


@stable_id("Line")
class TariffLine(Settings):
    """A price per kWh, and the local times when it applies. `spot` adds that multiple of the spot price."""

    price: float = 0.0
    spot: float | None = None
    hours: Hours = ((0, DAY_MINUTES),)
    days: Days = EVERY_DAY
    months: Months = tuple(range(1, 13))
    first_day: date = Field(default=date.min, alias="from")
    last_day: date = Field(default=date.max, alias="to")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if "price" not in self.model_fields_set and self.spot is None:
            raise ValueError("a line needs a price, like {price: 0.25}.")
        if self.last_day < self.first_day:
            raise ValueError(f"to ({self.last_day}) is before from ({self.first_day}).")
        return self


def _lines(given: Any) -> Any:
    if isinstance(given, list | tuple):
        return given
    return [given if isinstance(given, dict) else {"price": given}]


def _check_whole_week(lines: tuple[TariffLine, ...]) -> tuple[TariffLine, ...]:
    edges = sorted({0, *(edge % DAY_MINUTES for line in lines for span in line.hours for edge in span)})
    for month, day, minute in itertools.product(range(1, 13), range(7), edges):
        spans = (span for line in lines if month in line.months and day in line.days for span in line.hours)
        if not any(first <= minute < last for first, last in spans):
            when = f"{clock_text(minute)} on a {WEEKDAYS[day].title()}"
            raise ValueError(
                f"no line gives a price for {when} in {MONTHS[month - 1].title()}. "
                "End the list with a line that has only a price."
            )
    return lines


Lines = Annotated[tuple[TariffLine, ...], BeforeValidator(_lines), AfterValidator(_check_whole_week)]


class PriceFiles(Source):
    published: int


@stable_id("Spot")
class Spot(Files):
    """Files of day-ahead prices. A day's prices are known from `published`, on the day before."""

    column: str
    where: dict[str, Texts] = Field(default_factory=dict)
    per: Literal["kWh", "MWh"]
    published: Minute = 13 * 60

    @property
    def source(self) -> PriceFiles:
        """The price files as a Source for the file reader, scaled to prices per kWh."""
        scale = 1.0 if self.per == "kWh" else 0.001
        price = Value(column=(self.column,), where=self.where, series="spot", quantity="price", scale=scale)
        files = {key: getattr(self, key) for key in Files.model_fields}
        return PriceFiles(**files, values=(price,), published=self.published)


@stable_id("SpotService")
class SpotService(Settings):
    """Day-ahead prices from a service."""

    service: PriceService
    zone: str
    token: SecretStr | None = None
    product: Annotated[str, Field(pattern=r"^[\w-]+$")] | None = None
    url: ServerUrl | None = None
    exchange_rate: PositiveFloat | None = None  # the tariff's currency for one of the service's
    published: Minute | None = None  # by default, the market's own time
    timeout: Timeout = timedelta(seconds=30)

    @field_validator("zone", mode="before")
    @classmethod
    def _check_zone(cls, zone: Any, info: ValidationInfo) -> Any:
        return check_bidding_zone(info.data["service"], str(zone)) if "service" in info.data else zone

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if (self.service == "entsoe") != bool(self.token):
            raise ValueError(
                "entsoe needs a token, like  token: $ENTSOE_TOKEN  and no other service takes one."
            )
        if self.product and self.service != "octopus":
            raise ValueError("product is for octopus alone.")
        return self


def _spot_tag(given: Any) -> str:
    is_service = isinstance(given, SpotService) or (
        isinstance(given, dict) and {"service", "zone"} & given.keys()
    )
    return "[service]" if is_service else "[files]"


AnySpot = Annotated[
    Annotated[Spot, Tag("[files]")] | Annotated[SpotService, Tag("[service]")], Discriminator(_spot_tag)
]


def _currency(given: str) -> str:
    code = {"€": "EUR", "£": "GBP"}.get(given.strip(), given.strip().upper())
    if not re.fullmatch("[A-Z]{3}", code):
        raise ValueError(f'"{given}" is not a currency\'s code of three letters, like EUR, DKK or USD.')
    return code


@stable_id("Tariff")
class Tariff(Settings):
    currency: Annotated[str, AfterValidator(_currency)] = "EUR"
    import_: Lines = Field((), alias="import")  # a community that only bills needs none
    export: Lines = (TariffLine(price=0.0),)
    community: Lines | None = None
    spot: AnySpot | None = None
    peak_charge: NonNegativeFloat = 0.0  # per kW of each local month's highest import
    import_limit_kw: NonNegativeFloat | None = None
    export_limit_kw: NonNegativeFloat | None = None

    @property
    def lines(self) -> tuple[TariffLine, ...]:
        return (*self.import_, *self.export, *(self.community or ()))

    @model_validator(mode="after")
    def _check_spot(self) -> Self:
        if not self.spot and any(line.spot is not None for line in self.lines):
            raise ValueError(
                "a line uses spot prices. Name their files or their service under  spot:  in the tariff."
            )
        if isinstance(self.spot, SpotService):
            theirs = CURRENCIES[self.spot.service]
            if theirs != self.currency and not self.spot.exchange_rate:
                raise ValueError(
                    f"{self.spot.service} gives prices in {theirs}, and the tariff is in {self.currency}. "
                    f"Set  currency: {theirs}  or give the spot prices an exchange_rate."
                )
        return self

    def validate_against_site(self, site: Any, key: str) -> None:
        if not self.import_ and (site.plan or not site.buy_lines):
            raise ValueError(f'{key}: "import" is missing. Give what a kWh from the grid costs.')
        if self.spot and all(line.spot is None for line in (*self.lines, *site.buy_lines, *site.sell_lines)):
            raise ValueError(f"{key}: no line uses the spot prices. Add one like  {{spot: 1, price: 0.12}}.")
        if site.country is None and any(HOLIDAY in line.days for line in self.lines):
            raise ValueError(f"a line of the {key} holds on holidays. Give the site's country, like DK.")
