"""The days on which banks settle payments in euros."""

from datetime import date
from functools import cache

import holidays

LEAD_DAYS = 2  # a debit must reach the payer's bank a business day before, and our own bank before that


def business_day(day: date) -> date:
    """That day, or the next on which banks settle."""
    return day if _closed_days().is_working_day(day) else _closed_days().get_nth_working_day(day, 1)


def debit_day(wanted: date, today: date) -> date:
    return max(business_day(wanted), _closed_days().get_nth_working_day(today, LEAD_DAYS))


@cache
def _closed_days() -> holidays.HolidayBase:
    return holidays.financial_holidays("XECB")
