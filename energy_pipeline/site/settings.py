"""The whole of site.yaml."""

import fnmatch
import re
from collections.abc import Collection
from datetime import timedelta
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from energy_pipeline.errors import ArgumentError, InputError, suggest
from energy_pipeline.languages import SOURCE, Language
from energy_pipeline.site.base import Duration, ServerUrl, Settings, Texts, Zone
from energy_pipeline.site.billing import Billing
from energy_pipeline.site.broker import Publish
from energy_pipeline.site.clock import Grid, Month
from energy_pipeline.site.community import Community, Market
from energy_pipeline.site.districts import District
from energy_pipeline.site.forecasts import ForecastSettings
from energy_pipeline.site.holidays import check_country
from energy_pipeline.site.live import LiveSource, ReadingsSource
from energy_pipeline.site.mail import Mail
from energy_pipeline.site.metering import REMAINING, REST, Metering
from energy_pipeline.site.modelling import Effort, ModelNames
from energy_pipeline.site.plan import PlanSettings
from energy_pipeline.site.quality import Balance, Maintenance
from energy_pipeline.site.series import TOTALS, Series
from energy_pipeline.site.services import OpenMeteo, Regional
from energy_pipeline.site.sources import Source
from energy_pipeline.site.tariff import PriceFiles, Spot, SpotService, Tariff, TariffLine
from energy_pipeline.site.webhook import Webhook

LONGEST_NAME = 200


@cache
def _globs(keys: tuple[str, ...]) -> list[str]:
    """The keys that are globs. Cached, so that a lookup does not scan a thousand plain names."""
    return [key for key in keys if any(mark in key for mark in "*?[")]


ENTERED_CORRECTIONS = "corrections.entered"  # beside site.yaml, under a name that no source's glob takes


class Site(Settings):
    name: str
    timezone: Zone
    step: Duration
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = None
    country: str | None = None
    start: str | None = None

    readings: Annotated[tuple[ReadingsSource, ...], Field(min_length=1)]
    weather: tuple[Source, ...] = ()
    open_meteo: OpenMeteo | None = None
    regional: tuple[Regional, ...] = ()
    corrections: Texts = ()
    maintenance: Maintenance | None = None
    balance: Balance | None = None

    series: Annotated[dict[str, Series], Field(min_length=1)]
    positions: str | None = None
    districts: dict[str, District] = Field(default_factory=dict)

    forecasts: dict[str, ForecastSettings] = Field(default_factory=dict)
    effort: Effort = "standard"
    models: ModelNames | None = None
    pretrained: bool | str = False  # true for Chronos-2, or another model's name or folder

    tariff: Tariff | None = None
    plan: PlanSettings | None = None
    community: Community | None = None
    market: Market | None = None
    billing: Billing | None = None
    mail: Mail | None = None

    portal_url: ServerUrl | None = None  # for links in mails and invitations
    publish: Publish | None = None
    webhook: Webhook | None = None
    keep: Duration = timedelta(days=30)  # for run logs, and models that are not in use

    _file: Path = PrivateAttr(default=Path("site.yaml"))

    def model_post_init(self, context: Any) -> None:
        if context:
            self._file = context["file"]

    @field_validator("step")
    @classmethod
    def _check_step(cls, step: timedelta) -> timedelta:
        if not step or step % timedelta(minutes=1) or timedelta(hours=1) % step:
            raise ValueError("the step must divide an hour into whole minutes, like 15min, 30min or 1h.")
        return step

    @field_validator("country", mode="before")
    @classmethod
    def _check_country(cls, code: Any) -> str | None:
        return None if code is None else check_country(str(code))

    @field_validator("start", mode="before")
    @classmethod
    def _check_start(cls, month: Any) -> str | None:
        try:
            return None if month is None else str(Month.parse(str(month)[:7]))
        except InputError as error:
            raise ValueError(str(error)) from None

    @field_validator("pretrained", mode="before")
    @classmethod
    def _check_pretrained(cls, given: Any) -> bool | str:
        if not isinstance(given, bool | str | None):
            raise ValueError("give true, false, a model's name like amazon/chronos-2, or its folder.")
        text = given.strip() if isinstance(given, str) else str(bool(given))
        return {"true": True, "yes": True, "false": False, "no": False, "": False}.get(text.lower(), text)

    @field_validator("forecasts")
    @classmethod
    def _check_forecasts(
        cls, forecasts: dict[str, ForecastSettings], info: ValidationInfo
    ) -> dict[str, ForecastSettings]:
        for name, forecast in forecasts.items():
            if not re.fullmatch(r"[A-Za-z0-9_]+", name):
                raise ValueError(f'"{name}" cannot name a forecast. Use letters, digits and underscores.')
            if isinstance(forecast.horizon, timedelta) and forecast.horizon < info.data.get(
                "step", timedelta()
            ):
                raise ValueError(f'the horizon of "{name}" is shorter than the site\'s step.')
        return forecasts

    @field_validator("plan", "market")
    @classmethod
    def _check_named_forecast(cls, section: PlanSettings | Market | None, info: ValidationInfo) -> Any:
        forecasts = info.data.get("forecasts")
        if section and forecasts is not None and section.forecast not in forecasts:
            raise ValueError(
                f'no forecast is named "{section.forecast}". {suggest(section.forecast, forecasts)}'
            )
        return section

    @model_validator(mode="after")
    def _check_sections_together(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither.")
        metering = self.metering
        for name, entry in self.series.items():
            metering.check(name, entry)
        for name in type(self).model_fields:
            value = getattr(self, name)
            listed = (
                value.values() if isinstance(value, dict) else value if isinstance(value, tuple) else [value]
            )
            for section in listed:
                if isinstance(section, Settings):
                    section.validate_against_site(self, name)
        return self

    @property
    def file(self) -> Path:
        return self._file

    @property
    def folder(self) -> Path:
        """Where the paths in site.yaml start from."""
        return self._file.parent

    @property
    def grid(self) -> Grid:
        return Grid(self.timezone, self.step)

    def settings_of(self, name: str) -> Series | None:
        """A measured series' entry: under its own name, or else the first glob that matches it."""
        if entry := self.series.get(name):
            return entry
        matching = (glob for glob in _globs(tuple(self.series)) if fnmatch.fnmatchcase(name, glob))
        return next((self.series[glob] for glob in matching), None)

    @property
    def metering(self) -> Metering:
        own = (
            [device.series for device in self.plan.all_devices.values() if device.series] if self.plan else []
        )
        entries = {name: entry for name in own if (entry := self.settings_of(name))}
        return Metering(self.settings_of, [n for n, e in entries.items() if e.kind in TOTALS["total_demand"]])

    def is_derived(self, name: str) -> bool:
        """Whether a series of that name is worked out from others."""
        whole, _, part = name.rpartition(".")
        if part == REST:
            return any(self.metering.top(e.part_of) == whole for e in self.series.values() if e.part_of)
        if name == REMAINING:
            return bool(self.metering.device_meters)
        return name in TOTALS or part in getattr(self.settings_of(whole), "parts", ())

    @property
    def stand_ins(self) -> list[str]:
        """The series for which a regional forecast serves while they have no readings."""
        return [name for region in self.regional for name in region.stands_in_for]

    @property
    def live_sources(self) -> list[LiveSource]:
        return [source for source in self.readings if isinstance(source, LiveSource)]

    @property
    def file_sources(self) -> list[Source]:
        """Those of readings."""
        return [source for source in self.readings if isinstance(source, Source)]

    @property
    def currency(self) -> str | None:
        return self.tariff.currency if self.tariff else "EUR" if self.billing else None

    @property
    def has_grid_prices(self) -> bool:
        """A community may bill without knowing what its members' suppliers charge."""
        return bool(self.tariff and self.tariff.import_)

    @property
    def buy_lines(self) -> tuple[TariffLine, ...]:
        """The prices at which members take shared energy, if any are given."""
        return (self.billing and self.billing.buy) or (self.tariff and self.tariff.community) or ()

    @property
    def sell_lines(self) -> tuple[TariffLine, ...]:
        return (self.billing and self.billing.sell) or self.buy_lines

    def language_of(self, member: str) -> Language:
        """As the members' file or `billing` has it."""
        own = self.community.contact(member).language if self.community else None
        code = own or (self.billing.language if self.billing else SOURCE)
        return Language(code, self.country.partition("-")[0] if self.country else None)

    @property
    def own_files(self) -> list[str]:
        """The names of the files that these settings were read from."""
        members = self.community.file if self.community else None
        return [self.file.name, members] if members else [self.file.name]

    @property
    def spot(self) -> Spot | SpotService | None:
        return self.tariff.spot if self.tariff else None

    @property
    def prices(self) -> tuple[PriceFiles, ...]:
        """The files of spot prices, as a section of sources."""
        return (self.spot.source,) if isinstance(self.spot, Spot) else ()

    @property
    def uses_inbox(self) -> bool:
        return bool(self.live_sources or self.publish or isinstance(self.spot, SpotService))

    def refusal_of(self, name: str) -> str | None:
        """Why a live source may not give a series of that name, if so."""
        if self.is_derived(name):
            return f'"{name}" is the name of a series that is worked out from others. Choose another.'
        if not (name.isprintable() and len(name) <= LONGEST_NAME):
            return f"a series' name is one line of up to {LONGEST_NAME} characters."
        if name != name.strip():
            return f'"{name}" begins or ends with a space.'
        if not (self.settings_of(name) or name in self.state_series):
            return f'"{name}" is not listed under  series:  in site.yaml. Add it with its kind.'
        return None

    @property
    def schedules(self) -> list[str]:
        """The cron line of each forecast."""
        return [forecast.issue for forecast in self.forecasts.values()]

    def files_of(self, sources: Collection[int]) -> str:
        """The globs and addresses of the sources at those positions under `readings`, for a message."""
        globs = [glob for i, source in enumerate(self.readings) if i in sources for glob in source.patterns]
        return ", ".join(globs) or "a source that was removed"

    def require_forecast(self, name: str | None) -> None:
        if name is not None and name not in self.forecasts:
            raise ArgumentError(
                f'{self.file}: no forecast is named "{name}". {suggest(name, self.forecasts)}'
            )

    @property
    def state_series(self) -> list[str]:
        """The series that the planned devices' states are read from. They need no kind."""
        devices = self.plan.all_devices.values() if self.plan else ()
        return [device.state_series for device in devices if device.state_series]

    def require_series(self, name: str) -> Series:
        """Like `settings_of`, but raises InputError for a series that has no entry."""
        if entry := self.settings_of(name):
            return entry
        raise InputError(f'{self.file}: the series "{name}" is not listed under  series:')

    def levels(self, forecast: str) -> tuple[float, ...]:
        """The quantile levels of a forecast: those asked for, the median, and those that the plan needs."""
        planned = self.plan.levels if self.plan and self.plan.forecast == forecast else ()
        return tuple(sorted({*self.forecasts[forecast].quantiles, 0.5, *planned}))
