"""One movement on the community's account, whichever kind of file gave it."""

import re
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import Literal

from pydantic import BaseModel


class BankEntry(BaseModel, frozen=True):
    form: Literal["camt", "csv", "hand"]
    booked_on: date
    amount: Decimal  # money in is positive
    name: str = ""  # this and the IBAN are the other party's
    iban: str = ""
    text: str = ""
    other_text: str = ""  # which is searched for references, and may differ between two downloads
    end_to_end: str = ""
    bank_reference: str = ""
    is_return: bool = False

    def is_same(self, other: "BankEntry") -> bool:
        """Whether two downloads show one movement. CSV and camt word it differently, so less must agree."""
        if (self.booked_on, self.amount) != (other.booked_on, other.amount) or "hand" in (
            self.form,
            other.form,
        ):
            return False
        if self.iban and other.iban and self.iban != other.iban:
            return False
        texts, names = ([squashed(getattr(each, key)) for each in (self, other)] for key in ("text", "name"))
        if self.form == other.form:
            if self.bank_reference and other.bank_reference:
                return self.bank_reference == other.bank_reference
            return texts[0] == texts[1] and names[0] == names[1]
        return bool(self.iban and other.iban) or _overlap(*texts) or _overlap(*names)


@dataclass(frozen=True)
class BankStatement:
    entries: list[BankEntry]
    reaches: date | None  # the last day that it covers
    remarks: list[str] = field(default_factory=list)


def squashed(text: str) -> str:
    """Banks break a text into lines anywhere, and change its case."""
    return re.sub(r"[\W_]", "", text).upper()


def _overlap(one: str, other: str) -> bool:
    return one in other or other in one
