"""Authorisation. No route takes a member's name: only this module decides whose figures are read."""

from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd
from fastapi import HTTPException

from energy_pipeline.community.statements import Statement
from energy_pipeline.site.series import TOTALS
from energy_pipeline.web.portal import readings
from energy_pipeline.web.portal.advice import MemberAdvice, advise
from energy_pipeline.web.portal.documents import Member, MemberStatement, Outlook
from energy_pipeline.web.portal.logins import Login
from energy_pipeline.web.portal.request_context import RequestContext

NO_FIGURES = "There are no figures under your name. If you have just joined, they come with the next run."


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
        found = advise(context.require(Outlook), context.now, context.about.zone)
        if self.may_read_totals:
            return found
        return [replace(advice, day=advice.day.model_copy(update={"generation": None})) for advice in found]

    def statement(self, month: str) -> Statement:
        if month not in {f"{summary.month:%Y-%m}" for summary in self.own.statements}:
            raise HTTPException(404, "You have no statement for that month.")
        return self.context.require(MemberStatement, f"{month}/{self.login.name}").statement

    def readings(self, month: str | None) -> pd.DataFrame:
        """The member's readings of one month (YYYY-MM), or of all. Raises 404 if there are none."""
        files = [name for its_month, name in self.own.reading_files.items() if month in (None, its_month)]
        if not files:
            raise HTTPException(
                404, "You have no readings for that month." if month else "You have no readings."
            )
        return readings.of_member(self.context.portal.home, self.login.name, files, self.context.about.zone)
