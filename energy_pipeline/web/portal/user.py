"""Authorisation. No member's route takes a name: only this module decides whose figures they read."""

from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd
from fastapi import HTTPException

from energy_pipeline.community.statements import Statement
from energy_pipeline.languages import translatable
from energy_pipeline.site.series import TOTALS
from energy_pipeline.web.portal import downloads, month_files
from energy_pipeline.web.portal.advice import MemberAdvice, advise
from energy_pipeline.web.portal.bills import billed_intervals
from energy_pipeline.web.portal.documents import Member, MemberStatement, MonthFiles, Outlook
from energy_pipeline.web.portal.logins import Login
from energy_pipeline.web.portal.request_context import RequestContext

NO_FIGURES = translatable(
    "There are no figures under your name. If you have just joined, they come with the next run."
)
NO_STATEMENT = translatable("You have no statement for that month.")
NO_READINGS = translatable("You have no readings for that time.")


@dataclass(frozen=True)
class User:
    """A request that is authenticated by a session or a token."""

    context: RequestContext
    login: Login

    @cached_property
    def own(self) -> Member:
        """The member's document. Raises 404 if they are no longer in site.yaml, which denies all data."""
        if self.login.operator:
            raise HTTPException(403, "An operator's login has no figures of its own.")
        return self.context.require(Member, self.login.name, NO_FIGURES)

    @property
    def may_read_totals(self) -> bool:
        return self.login.operator or (self.own is not None and self.context.about.totals_open)

    def may_read(self, series: str) -> bool:
        return self.may_read_totals if series in TOTALS else self.login.operator or series in self.own.series

    def advice(self) -> list[MemberAdvice]:
        """Advice by day. If totals are withheld, it keeps the best times but not the generation."""
        context = self.context
        outlook = context.require_shared(Outlook)
        costs = {day.day: day.costs for day in outlook.days} if self.login.operator else self.own.costs
        found = advise(outlook, costs, context.now, context.about.zone)
        if self.may_read_totals:
            return found
        return [replace(advice, day=advice.day.model_copy(update={"generation": None})) for advice in found]

    def statement(self, month: str) -> Statement:
        if month not in {f"{summary.month:%Y-%m}" for summary in self.own.statements}:
            raise HTTPException(404, NO_STATEMENT)
        return self.context.require(MemberStatement, f"{month}/{self.login.name}").statement

    def billed_intervals(self, statement: Statement) -> pd.DataFrame:
        context, files = self.context, self.context.require_shared(MonthFiles)
        if (rows := billed_intervals(context.portal.home, files, statement, context.about.zone)) is None:
            raise HTTPException(404, NO_READINGS)
        return rows

    def invoice(self, number: str) -> str:
        """The number, if it is one of theirs."""
        if number not in {each.number for each in self.own.invoices}:
            raise HTTPException(404, downloads.NO_INVOICE)
        return number

    def readings(self, month: str | None) -> pd.DataFrame:
        """The member's readings of one month (YYYY-MM), or of all, while each meter was theirs."""
        held = [meter for own, meters in self.own.meters.items() if month in (None, own) for meter in meters]
        context, wanted = (
            self.context,
            {"series": list({meter.series for meter in held}), "quantity": ["power"]},
        )
        files = context.require_shared(MonthFiles, missing=NO_READINGS)
        names = [
            name for own, name in files.readings.items() if own in self.own.meters and month in (None, own)
        ]
        if (rows := month_files.read(context.portal.home, "readings", names, wanted)) is None:
            raise HTTPException(404, NO_READINGS)
        own = pd.concat(
            rows[rows.series.eq(meter.series) & rows.starts_at.between(meter.first_at, meter.last_at)].assign(
                kind=meter.kind
            )
            for meter in held
        ).sort_values(["starts_at", "series"])
        hours = files.hours
        columns = {
            "starts_at": own.starts_at.dt.tz_convert(context.about.zone),
            "meter": own.series,
            "kind": own.kind,
        }
        columns |= {"measured_kwh": own.value * hours, "corrected_kwh": own.corrected_value * hours}
        return pd.DataFrame(columns | {"estimated": own.estimated, "mask_reason": own.mask_reason}).round(
            {"measured_kwh": 6, "corrected_kwh": 6}
        )
