"""The documents of the snapshot. Those that the API returns describe their fields for its OpenAPI page."""

from datetime import date, datetime
from decimal import Decimal

from pydantic import BaseModel, Field

from energy_pipeline.community.billing.accounts import STATUSES, Status
from energy_pipeline.community.statements import TITLES, Statement
from energy_pipeline.web.issues import Issue

STARTS_AT, ISSUED_AT = "The interval's start.", "When it was made."
TONES = {"paid": "good", "returned": "bad", "open": "warn", "part_paid": "warn"}


class About(BaseModel):
    name: str
    zone: str
    credit_open_meteo: bool = False
    price_credit: str = ""
    community: bool = False
    billing: bool = False
    currency: str | None = None
    has_forecasts: bool = True
    totals_open: bool = False  # whether members may see the forecast totals and the plans
    issues: list[Issue] = []
    chapters: list[str] = []


class ChapterPart(BaseModel):
    name: str
    title: str
    html: str


class Chapter(BaseModel):
    """The report's sections on one of the operator's pages. The key is the chapter's name."""

    sections: list[ChapterPart]


class Window(BaseModel, frozen=True):
    starts_at: datetime = Field(description="When it begins.")
    ends_at: datetime = Field(description="When it ends.")


class Generation(BaseModel, frozen=True):
    """Mean kW in each interval of a day. It is None where no forecast reaches."""

    kwh: float | None  # None unless the whole day is forecast
    range_label: str
    mean: tuple[float | None, ...]
    lower: tuple[float | None, ...]
    upper: tuple[float | None, ...]


class Day(BaseModel, frozen=True):
    day: date
    starts_at: tuple[datetime, ...]
    is_priced: bool = False  # if not, costs are notional
    costs: tuple[float | None, ...] = ()  # of one more kWh, to the site as a whole
    preference: tuple[
        float, ...
    ] = ()  # between times that cost the same: by the plan, then by spare generation
    generation: Generation | None


class Outlook(BaseModel):
    """The local days that the latest issue of the primary forecast touches."""

    days: list[Day]


class ForecastInterval(BaseModel):
    starts_at: datetime = Field(description=STARTS_AT)
    mean: float = Field(description="The expected value.")
    quantiles: dict[str, float] = Field(
        description='By level: the value should stay below "0.9" nine times in ten.'
    )


class SeriesForecast(BaseModel):
    """The key is the forecast's name, a slash and the series' name."""

    series: str = Field(description="Its name.")
    unit: str = Field(description="kW, as the mean over each interval, or °C for a sensor.")
    fallback: str | None = Field(description="Why the usual model or range was not used.")
    intervals: list[ForecastInterval] = Field(description="In the order of time.")


class SeriesNames(BaseModel):
    """The series in a forecast's latest issue. The key is the forecast's name."""

    names: list[str]


class PlanInterval(BaseModel):
    starts_at: datetime = Field(description=STARTS_AT)
    demand_kw: float = Field(description="As forecast.")
    generation_kw: float = Field(description="As forecast.")
    planned_kw: float = Field(description="The shifted demand, without the devices.")
    devices_kw: float = Field(0, description="Of the devices other than batteries.")
    battery_kw: float = Field(description="Of all batteries. Charging is positive.")
    stored_kwh: float = Field(description="At the interval's end.")


class Plan(BaseModel):
    issued_at: datetime = Field(description=ISSUED_AT)
    starts_at: datetime = Field(description="When its first interval starts.")
    ends_at: datetime = Field(description="When its last interval ends.")
    status: str = Field(
        description="optimal, not_proven, infeasible or failed. The last two have no intervals."
    )
    text: str = Field(description="The plan in a sentence or, where there is none, the cause.")
    intervals: list[PlanInterval] = Field(description="In the order of time. Powers are mean kW.")


class Plans(BaseModel):
    plans: list[Plan]


class MemberMonth(BaseModel):
    month: date = Field(description="The first day of the local month.")
    demand_kwh: float = Field(description="All that was used.")
    generation_kwh: float = Field(description="By the member's own plant.")
    own_kwh: float = Field(description="Used from the member's own plant.")
    received_kwh: float = Field(description="Used from the community.")
    imported_kwh: float = Field(description="Used from the grid.")
    supplied_kwh: float = Field(description="Given to the community.")
    exported_kwh: float = Field(description="Given to the grid.")
    self_consumption: float | None = Field(
        description="The share of the local energy on offer that was used."
    )
    self_sufficiency: float | None = Field(description="The share of the demand that was met locally.")
    feeds_grid: bool = Field(
        False,
        description="A grid meter fed in. Demand and generation are then its registers, and give no shares.",
    )
    withheld: bool = Field(description="Too few members took part for the community's figures to be shown.")
    community_self_consumption: float | None = Field(
        description="The share of all generation that was used locally. Null if withheld."
    )
    community_self_sufficiency: float | None = Field(
        description="The share of all demand that was met locally. Null if withheld."
    )


class StatementSummary(BaseModel):
    month: date = Field(description="The first day of the local month.")
    closed: bool = Field(description="Until a month is closed, its figures may change.")
    currency: str | None = Field(description="Its code, like EUR. Null without prices.")
    amount_due: Decimal | None = Field(
        description="With the estimate for the member's own supplier, which the community does not bill."
    )
    saving: Decimal | None = Field(description="An estimate, against buying and selling alone.")
    settled: Decimal | None = Field(
        None,
        description="What the member pays the community, with corrections and, once invoiced, fees and VAT. "
        "Negative if it is paid to the member; null without prices.",
    )


class HeldMeter(BaseModel):
    series: str
    kind: str
    first_at: datetime  # the starts of the first and the last interval in which it was theirs
    last_at: datetime


class Invoice(BaseModel):
    """A row of out_invoices."""

    number: str
    member: str
    month: date
    kind: str
    total_amount: Decimal
    status: Status
    amends: str | None
    due_on: date
    open_amount: Decimal

    @property
    def title(self) -> str:
        return TITLES[self.kind]

    @property
    def state(self) -> str:
        return STATUSES[self.status]

    @property
    def tone(self) -> str:
        return TONES.get(self.status, "")


class MonthFiles(BaseModel):
    """The names of the Parquet files, by month."""

    hours: float  # of an interval
    readings: dict[str, str]
    forecasts: dict[str, str]  # by the month of issue
    estimates: dict[str, str]  # those of the bills
    billed: dict[str, str]


class Member(BaseModel):
    """One member's data, except for full statements and readings. The key is their name."""

    series: list[str] = []  # the meters that they hold now, and the parts derived from them
    typical_kw: dict[date, list[float | None]] = {}  # for each day of the outlook
    months: list[MemberMonth] = []
    statements: list[StatementSummary] = []
    costs: dict[date, list[float | None]] = {}  # of one more kWh, for each day of the outlook
    meters: dict[str, list[HeldMeter]] = {}  # by month
    invoices: list[Invoice] = []  # the latest first


class MemberStatement(BaseModel):
    """The key is the month, a slash and the member's name."""

    statement: Statement


class Roster(BaseModel):
    """Each member's latest month, for the operator."""

    members: dict[str, MemberMonth | None]
