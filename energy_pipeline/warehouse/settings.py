"""What the SQL models need to know of site.yaml."""

import holidays

from energy_pipeline.site.holidays import holidays_in
from energy_pipeline.site.settings import Site
from energy_pipeline.upstream import MissingUpstreamError
from energy_pipeline.warehouse.database import Connection, scalar
from energy_pipeline.warehouse.leftovers import clear_leftovers
from energy_pipeline.warehouse.records import finish, finished_with

HOLIDAY_YEARS = range(1990, 2071)


def require_settings(db: Connection) -> None:
    if not scalar(db, "select count(*) from site_settings"):
        raise MissingUpstreamError("site_settings", "The warehouse does not have the site's settings yet.")


def store_settings(db: Connection, site: Site, *, has_sensors: bool) -> None:
    """Also clears away what was made for a section that has gone."""
    db.execute("delete from site_settings; delete from site_forecasts")
    settings = [site.name, site.timezone, site.grid.seconds, site.currency]
    db.execute("insert into site_settings values (?, ?, ?, ?)", settings)
    for name, forecast in site.forecasts.items():
        db.execute("insert into site_forecasts values (?, ?)", [name, forecast.horizon == site.step])
    _store_holidays(db, site.country)
    sections = {"plan": site.plan, "community": site.community, "market": site.market, "sensors": has_sensors}
    for name, found in sections.items():
        if not found:
            clear_leftovers(db, name)


def _store_holidays(db: Connection, country: str | None) -> None:
    inputs = f"{country} {holidays.__version__}"
    if finished_with(db, "holidays") != inputs:
        days = sorted(day for year in HOLIDAY_YEARS for day in holidays_in(country, year))
        db.execute("delete from site_holidays; insert into site_holidays select unnest(?::date[])", [days])
        finish(db, "holidays", "", inputs)
