"""Why a closed month is corrected, as it is stored and as a member reads it."""

from dataclasses import dataclass, fields
from datetime import date
from decimal import Decimal
from typing import Any, Literal, Self

from energy_pipeline.community.wording import days_in, days_text
from energy_pipeline.languages import SOURCE, Language, translatable

# These names are stored with the books, and never change.
Kind = Literal[
    "reading", "late_reading", "operator", "withdrawn", "estimate", "allocation",  # of the member's own meter
    "setting", "spot_prices", "other_reading", "other_setting", "unknown",
]  # fmt: skip

SENTENCES = {
    "reading": translatable('New readings of meter "{meter}" for {days} give {new} in place of {old}.'),
    "late_reading": translatable(
        'Readings of meter "{meter}" for {days} came later: {new} in place of the {old} assumed.'
    ),
    "operator": translatable('The operator corrected meter "{meter}" for {days}: {new} in place of {old}.'),
    "withdrawn": translatable(
        'The operator withdrew a correction of meter "{meter}" for {days}: {new} in place of {old}.'
    ),
    "estimate": translatable('The estimate for meter "{meter}" on {days} is now {new} in place of {old}.'),
    "allocation": translatable(
        'The allocation for meter "{meter}" on {days} is now {new} in place of {old}.'
    ),
    "spot_prices": translatable("The spot prices for {days} were corrected."),
    "other_reading": translatable("Another member's reading changed, which moved the share."),
    "other_setting": translatable("Another member's terms were changed, which moved the share."),
    "unknown": translatable(
        "Readings or settings changed after the month was closed. Which of them was not recorded."
    ),
}
# The settings that a member knows by a name. The others are about how a file is read.
SETTINGS = {
    "key": translatable("key"),
    "sharing": translatable("sharing rule"),
    "meters": translatable("list of meters"),
    "community price": translatable("community price"),
    "sell price": translatable("price for energy supplied"),
    "import price": translatable("import price"),
    "export price": translatable("export price"),
    "own price for energy taken": translatable("own price for energy taken"),
    "own price for energy supplied": translatable("own price for energy supplied"),
    "sharing as an export register": translatable("sharing as an export register"),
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
        return self.text_in(Language())

    def text_in(self, _: Language) -> str:
        days = days_in(_, self.days)
        if self.cause == "setting":
            return f"The {self.change}." if _.code == SOURCE else self._change_in(_, days)
        old, new = (f"{_.number(kwh or 0, 3)} kWh" for kwh in (self.old_kwh, self.new_kwh))
        said = _(SENTENCES[self.cause], meter=self.series, days=days, old=old, new=new)
        return _('{cause} Note: "{note}"', cause=said, note=self.note) if self.note else said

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
        return f"{SETTINGS.get(self.setting or '', self.setting)}{meter} was changed{values}{days}"

    def _change_in(self, _: Language, days: str) -> str:
        """As a list, which needs no grammar for each setting's name."""
        if self.setting in ("membership", "dates"):
            return _("The membership was changed for {days}.", days=days)
        values = self.old_value and _("{new} in place of {old}", new=self.new_value, old=self.old_value)
        name = _.word(SETTINGS.get(self.setting or "", self.setting or ""))
        return _(
            "A setting was changed: {what}.", what=", ".join(filter(None, (name, self.series, values, days)))
        )
