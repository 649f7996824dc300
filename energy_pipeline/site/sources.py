"""The `readings` and `weather` sections: files, and how to read them."""

from datetime import timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, TypeAdapter, field_validator, model_validator

from energy_pipeline.site.base import Duration, Settings, Texts, Zone
from energy_pipeline.site.units import check_unit, unit_named
from energy_pipeline.stable_ids import stable_id

Marks = Literal["start", "end", "instant", "change"]


@stable_id("Time")
class Time(Settings):
    """Where a file's timestamps are and what they mean. Keys that are left out are inferred."""

    column: Texts = ()
    until: Texts = ()
    issued: str | None = None
    lead_hours: str | None = None
    format: str | None = None
    zone: Zone | None = None
    ignore_offset: bool = False
    marks: Marks | None = None
    step: Annotated[Duration, Field(gt=timedelta())] | None = None

    @property
    def step_seconds(self) -> float | None:
        return self.step.total_seconds() if self.step else None

    @model_validator(mode="after")
    def _check_lead(self) -> Self:
        if self.lead_hours and (self.column or not self.issued):
            raise ValueError(
                "lead_hours counts from the issue time: give it with issued, and without column."
            )
        if self.issued and not (self.column or self.lead_hours):
            raise ValueError("issued needs the time that each row is for: add column or lead_hours.")
        return self


@stable_id("AllBut")
class AllBut(Settings):
    """Under `where`: the rows with any other text than these."""

    texts: Annotated[Texts, Field(min_length=1)] = Field(alias="not")


def _texts_or_all_but(given: Any) -> Any:
    return AllBut.model_validate(given) if isinstance(given, dict | AllBut) else _TEXTS.validate_python(given)


_TEXTS: TypeAdapter[tuple[str, ...]] = TypeAdapter(Texts, config=ConfigDict(coerce_numbers_to_str=True))
Selector = Annotated[Texts | AllBut, BeforeValidator(_texts_or_all_but)]


@stable_id("Value")
class Value(Settings):
    """One quantity in a file. Several columns, or several registers under `where`, are added up."""

    column: Annotated[Texts, Field(min_length=1)]
    where: dict[str, Selector] = Field(default_factory=dict)
    series: str | None = None
    place: str | None = None
    quantity: str = "power"
    unit: str | None = None
    scale: float = 1.0
    cumulative: bool | None = None
    marks: Marks | None = None

    @field_validator("unit")
    @classmethod
    def _normalise_unit(cls, unit: str | None) -> str | None:
        return unit and unit_named(unit).name

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if bool(self.series) == bool(self.place):
            raise ValueError("give either series (for readings) or place (for weather).")
        if self.unit:
            check_unit(self.unit, self.quantity)
        if self.cumulative and (self.quantity != "power" or (self.unit and not unit_named(self.unit).energy)):
            raise ValueError(
                "cumulative is for an energy counter: a unit in Wh, kWh or MWh, and no quantity."
            )
        return self

    @property
    def name(self) -> str:
        """The series or place, which may hold {Column} and {file}."""
        return self.series or self.place or ""


class Files(Settings):
    """Files of values by time, and how their text is read."""

    files: Annotated[Texts, Field(min_length=1)]
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    time: Time = Time()

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f'"{name}" is not an encoding such as utf-8, cp1252 or cp1250.') from None
        return name


class Source(Files):
    values: Annotated[tuple[Value, ...], Field(min_length=1)]
    delay: Duration = timedelta()
    absent_rows: Literal["missing", "zero"] = "missing"
    mirror: bool = False  # rows go when the files no longer hold them
    trust_stamps: bool = False  # rows count however far they lie from the others

    @property
    def patterns(self) -> tuple[str, ...]:
        """What the source is known by, in messages too."""
        return self.files

    def validate_against_site(self, site: Any, key: str) -> None:
        wanted, other = ("series", "place") if key == "readings" else ("place", "series")
        for value in self.values:
            if getattr(value, other):
                raise ValueError(f'{key}: column "{value.column[0]}" needs {wanted}, not {other}.')
            if value.cumulative and key != "readings":
                raise ValueError(
                    f'{key}: column "{value.column[0]}" is a counter, which belongs in readings.'
                )
        if self.time.issued and key == "readings":
            raise ValueError("readings: issued is for forecasts, which belong in weather.")
