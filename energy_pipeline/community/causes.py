"""Why a closed month is corrected, as it is stored and as a member reads it."""

from dataclasses import dataclass, fields
from datetime import date
from decimal import Decimal
from typing import Any, Literal, Self

from energy_pipeline.community.wording import days_text

# These names are stored with the books, and never change.
Kind = Literal[
    "reading", "late_reading", "operator", "withdrawn", "estimate",  # of the member's own meter
    "setting", "spot_prices", "other_reading", "other_setting", "unknown",
]  # fmt: skip

OF_A_METER = {
    "reading": "New readings of {meter} for {days} give {new} in place of {old}.",
    "late_reading": "Readings of {meter} for {days} came later: {new} in place of the {old} assumed.",
    "operator": "The operator corrected {meter} for {days}: {new} in place of {old}.",
    "withdrawn": "The operator withdrew a correction of {meter} for {days}: {new} in place of {old}.",
    "estimate": "The estimate for {meter} on {days} is now {new} in place of {old}.",
}
OF_OTHERS = {
    "spot_prices": "The spot prices for {days} were corrected.",
    "other_reading": "Another member's reading changed, which moved the share.",
    "other_setting": "Another member's terms were changed, which moved the share.",
    "unknown": "Readings or settings changed after the month was closed. Which of them was not recorded.",
}


@dataclass(frozen=True)
class Cause:
    """One cause of one member's correction. It holds nothing of another member, so they may be shown it."""

    cause: Kind
    series: str | None = None
    days: tuple[date, ...] = ()
    old_kwh: Decimal | None = None  # of the intervals that changed
    new_kwh: Decimal | None = None
    note: str | None = None
    setting: str | None = None
    old_value: str | None = None
    new_value: str | None = None

    @classmethod
    def of(cls, row: dict[str, Any]) -> Self:
        row = row | {"days": tuple(row["days"])}
        return cls(**{field.name: row[field.name] for field in fields(cls)})

    @property
    def text(self) -> str:
        if self.cause == "setting":
            return f"The {self.change}."
        old, new = (f"{kwh:,} kWh" if kwh is not None else "" for kwh in (self.old_kwh, self.new_kwh))
        sentence = (OF_A_METER | OF_OTHERS)[self.cause]
        said = sentence.format(meter=f'meter "{self.series}"', days=days_text(self.days), old=old, new=new)
        return f'{said} Note: "{self.note}"' if self.note else said

    @property
    def change(self) -> str:
        """An edit in words, to follow "the"."""
        days = f" for {days_text(self.days)}" if self.days else ""
        if self.setting == "membership":
            verb = "removed" if self.old_value else "added"
            return f"membership with {self.old_value or self.new_value} was {verb}{days}"
        if self.setting == "dates":
            return f"membership now holds on {self.new_value} in place of {self.old_value}"
        values = f" from {self.old_value} to {self.new_value}" if self.old_value else ""
        meter = f' of meter "{self.series}"' if self.series else ""
        name = {"sharing": "sharing rule", "meters": "list of meters"}.get(self.setting or "", self.setting)
        return f"{name}{meter} was changed{values}{days}"
