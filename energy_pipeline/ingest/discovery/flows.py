"""What flows through a channel, and which way: from the words that a file has for it, and from its shape."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from energy_pipeline.durations import DAY_SECONDS, HOUR_SECONDS
from energy_pipeline.ingest.discovery.channel_summary import ChannelSummary
from energy_pipeline.ingest.inference.blocks import BLOCK
from energy_pipeline.ingest.parsing import vocabulary
from energy_pipeline.ingest.parsing.vocabulary import Keywords
from energy_pipeline.site.series import Kind

SEEN_ROWS = 40_000
SHARE = Keywords(
    r"own_use self_use shared? direct(ly)? (from|aus|vom|von)_(pv|solar|sun) (pv|solar)_to_(home|house|load)",
    "self_?cons selbstver eigen(ver|deck|nutz|gebr) autocons direktver anteil gemeinschaft allocat communit",
)
BATTERY = Keywords("batt? accu bess", r"batter akku (?<!nacht)speicher storage(?!_heat) discharg entlad")
APPLIANCE = Keywords(
    "ev evse car auto sauna pool hvac oven dryer washer",
    r"wall_?box charg(er|ing|e_?point) lade(station|punkt|saule) laadpaal borne vehicle heat_?pump "
    r"warme?pumpe warmtepomp boiler heater heizstab ohmpilot air_?con",
)
NET = Keywords("net netto nett saldo balance", "saldiert")
WIND = Keywords(r"wtg\d* wea\d*", r"\bwind turbin eol")


class Role(Enum):
    DEMAND = auto()  # all that a building or member uses
    IMPORT = auto()
    EXPORT = auto()
    NET = auto()  # import less export
    SOLAR = auto()
    GENERATION = auto()
    BATTERY = auto()
    SHARE = auto()  # own use of a plant, or a community's allocation
    APPLIANCE = auto()
    UNKNOWN = auto()


PLANTS = (Role.SOLAR, Role.GENERATION)


def role_named(text: str) -> Role:
    direction = vocabulary.direction(text)
    is_share = (
        SHARE(text)
        and direction != "export"
        and not (direction == "generation" and "communit" in text.lower())
    )
    for role, fits in (
        (Role.BATTERY, BATTERY(text)),
        (Role.APPLIANCE, APPLIANCE(text) and not (direction == "solar" and "charger" in text.lower())),
        (Role.SHARE, is_share),
        (Role.IMPORT, direction in (None, "demand") and vocabulary.GRID(text)),
        (Role.NET, not direction and NET(text)),
    ):
        if fits:
            return role
    return Role[direction.upper()] if direction else Role.UNKNOWN


@dataclass(eq=False)
class Flow:
    """A channel of power, and what becomes of it in a site."""

    summary: ChannelSummary
    zone: str
    file_words: str = ""  # the file's name, if this is its only channel
    weather: Sequence[ChannelSummary] = ()  # measured beside it
    left_out: str | None = None  # why it is not counted
    continues: "Flow | None" = None  # the same meter in another file, for other times

    def __post_init__(self) -> None:
        said = self.summary.description
        self.role = role_named(said.words)
        for text in (*said.context, self.file_words):
            # A title or a file's name may be about the whole plant, so the shape must agree.
            if self.role is Role.UNKNOWN and (role := role_named(text)) not in (Role.BATTERY, Role.SHARE):
                self.role = Role.UNKNOWN if role is Role.SOLAR and self.runs_at_night else role
        self.is_named = self.role is not Role.UNKNOWN
        self.sign = self._sign()
        if self.is_signed and self.role in (Role.UNKNOWN, Role.DEMAND, Role.IMPORT, Role.EXPORT):
            self.role = Role.NET
        elif not self.is_named and (self.is_sunny or self.is_windy):
            self.role = Role.SOLAR if self.is_sunny else Role.GENERATION
        elif self.role in (Role.DEMAND, Role.IMPORT) and self._is_misnamed_plant:
            self.role, self.is_named = Role.SOLAR, False
        elif not self.is_named and self.sign < 0:
            self.role = Role.EXPORT

    @property
    def _is_misnamed_plant(self) -> bool:
        """Whether it runs by day, under a word like "grid" or "usage" that is not about this flow alone."""
        value, said = self.summary.value, self.summary.description
        if not self.is_by_day:
            return False
        is_own_word = vocabulary.direction(said.words) and not (said.meter or BLOCK in value.where)
        is_own_register = any(
            vocabulary.direction(t) for ts in value.where.values() if isinstance(ts, tuple) for t in ts
        )
        return self.sign < 0 or (self.is_sunny and not (is_own_word or is_own_register))

    @property
    def name(self) -> str:
        return self.summary.name

    @property
    def kind(self) -> Kind:
        if self.role in (*PLANTS, Role.EXPORT):
            is_solar = self.is_by_day or (self.role is Role.SOLAR and not self.runs_at_night)
            return "solar" if is_solar else "wind" if self.is_windy else "generation"
        return "net" if self.role is Role.NET or (self.sign * self._kw < 0).mean() > 0.005 else "demand"

    @cached_property
    def _rows(self) -> pd.DataFrame:
        return self.summary.rows[-SEEN_ROWS:]

    @cached_property
    def _kw(self) -> np.ndarray:
        return self._rows["value"].to_numpy()

    @cached_property
    def _kwh(self) -> np.ndarray:
        return self._kw * (self._rows["end"] - self._rows["start"]).to_numpy() / HOUR_SECONDS

    @cached_property
    def _local(self) -> np.ndarray:
        """Each row's start on the local clock, in seconds."""
        times = pd.DatetimeIndex(self._rows["start"].to_numpy(np.int64).view("datetime64[s]"), tz="UTC")
        return times.tz_convert(self.zone).tz_localize(None).as_unit("s").asi8

    @cached_property
    def _is_night(self) -> np.ndarray:
        hours = self._local % DAY_SECONDS // HOUR_SECONDS
        return (hours < 4) | (hours > 21)

    @cached_property
    def shows_hours(self) -> bool:
        """A logger may write nothing at night, so a span of a day shows the hours too."""
        spans_night = bool(self._is_night.any() or np.ptp(self._local) > DAY_SECONDS)
        return self.summary.steps[0] <= 3 * HOUR_SECONDS and spans_night

    @cached_property
    def _night_share(self) -> float:
        return np.abs(self._kwh[self._is_night]).sum() / max(np.abs(self._kwh).sum(), 1e-12)

    @property
    def runs_at_night(self) -> bool:
        return self.shows_hours and self._night_share > 0.1

    @property
    def is_by_day(self) -> bool:
        return self.shows_hours and self._night_share < 0.002 and bool(self._kw.any())

    @cached_property
    def is_sunny(self) -> bool:
        """Whether it runs around noon on nearly every day, and not at one fixed power as a charger does."""
        if not self.is_by_day:
            return False
        sizes = np.abs(self._kw)
        days = pd.Series(sizes).groupby(self._local // DAY_SECONDS).max()
        running = sizes[sizes > sizes.max() / 20]
        is_flat = (running > 0.93 * np.quantile(running, 0.9)).mean() > 0.7
        noon = np.average(self._local % DAY_SECONDS, weights=sizes) / HOUR_SECONDS
        return (days.iloc[1:-1] > 0).sum() >= 0.8 * (len(days) - 2) and not is_flat and 9.5 < noon < 15.5

    @cached_property
    def is_windy(self) -> bool:
        said = self.summary.description
        if any(map(WIND, (self.name, *said.context, self.file_words))):
            return True
        speeds = (each.rows for each in self.weather if each.value.quantity.startswith("wind_speed"))
        pairs = (pd.merge_asof(self._rows, rows, on="start", direction="nearest") for rows in speeds)
        return any(
            correlation(both["value_x"].abs().to_numpy(), both["value_y"].to_numpy()) > 0.5 for both in pairs
        )

    @cached_property
    def is_signed(self) -> bool:
        """Whether a good part of its energy flows each way."""
        drawn, fed = self._kwh.clip(min=0).sum(), -self._kwh.clip(max=0).sum()
        return bool(min(drawn, fed) > 0.02 * max(drawn, fed)) and not self.is_windy

    def _sign(self) -> int:
        """-1 if the file has it the other way round: generation as negative, or import as negative."""
        if not self.is_signed:
            return -1 if self._kwh.sum() < 0 and self.role is not Role.NET else 1
        if self.summary.value.cumulative:  # whose readings cannot be turned
            return 1
        if self.shows_hours and 0 < self._is_night.mean() < 1:
            by_night, by_day = self._kw[self._is_night], self._kw[~self._is_night]
            if self.role not in (*PLANTS, Role.BATTERY):
                return -1 if (by_night < 0).mean() > 0.9 and by_day.mean() > by_night.mean() else 1
        is_export = self.role is Role.EXPORT
        return -1 if is_export or (self.role in PLANTS and self._kwh.sum() < 0) else 1


def correlation(one: np.ndarray, other: np.ndarray) -> float:
    """0 if either is constant."""
    spread = one.std() * other.std() if len(one) > 2 else 0
    return float(((one - one.mean()) * (other - other.mean())).mean() / spread) if spread > 1e-12 else 0.0


class FlowDoubt(NamedTuple):
    """What the values cannot settle about some flows. It lapses if one of them is left out."""

    text: str
    flows: Sequence[Flow]
