"""Prices and the solar forecast, as evcc reads a custom tariff."""

from datetime import datetime
from typing import Annotated, Literal

import pandas as pd
from fastapi import APIRouter, HTTPException, Path
from pydantic import BaseModel, Field

from energy_pipeline.durations import HOUR
from energy_pipeline.web.portal.access import TokenUser
from energy_pipeline.web.portal.schedules import Schedules
from energy_pipeline.web.portal.user import User

router = APIRouter(prefix="/api/v1/evcc", responses={401: {"description": "No valid token was sent."}})

SLOT = HOUR / 4  # evcc takes only multiples of it


class Rate(BaseModel):
    start: datetime = Field(description="When the slot starts.")
    end: datetime = Field(description="When the slot ends.")
    value: float = Field(
        description="The price of a kWh. For solar, the mean W in the hour, which is its Wh."
    )
    price: float = Field(description="The same, for evcc before 0.203.")


@router.get("/solar")
def solar(user: TokenUser) -> list[Rate]:
    """The forecast of all solar plants together, by the hour. It answers 503 once that is stale."""
    if not user.may_read_totals:
        raise HTTPException(403, "With so few members, the forecast would show what the others have.")
    return _rates(user, "solar", HOUR, 1000)


@router.get("/{tariff}")
def prices(
    user: TokenUser, tariff: Annotated[Literal["grid", "feedin"], Path(description="grid or feedin.")]
) -> list[Rate]:
    """The import price (grid) or the export price (feedin), as far as it is known."""
    if not user.login.operator and user.own and user.context.require(Schedules).prices_are_private:
        raise HTTPException(403, "The licence of these prices does not allow passing them on.")
    return _rates(user, "import_price" if tariff == "grid" else "export_price", SLOT, 1)


def _rates(user: User, name: str, slot: pd.Timedelta, factor: float) -> list[Rate]:
    context = user.context
    if not (schedule := context.require(Schedules).by_name.get(name)):
        raise HTTPException(
            404, f"This site has no {'solar forecast' if name == 'solar' else 'such price'} for now."
        )
    if context.now >= schedule.stale_at:
        raise HTTPException(503, "This is out of date. The pipeline has not run.")
    if not schedule.step % slot:
        slot = pd.Timedelta(schedule.step)
    elif slot % schedule.step:
        slot = HOUR
    values = schedule.as_series()
    clock = values.index.tz_convert(context.about.zone).tz_localize(None)
    slots = values.groupby(values.index - (clock - clock.floor(slot)))
    means = (slots.mean() * factor)[slots.count() == slot // schedule.step].round(5)
    return [
        Rate(start=start, end=start + slot, value=value, price=value)
        for start, value in means.items()
        if start + slot > context.now
    ]
