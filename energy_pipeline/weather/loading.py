"""Builds a site's sensor network from site.yaml, the positions file and the warehouse."""

import numpy as np
import pandas as pd

from energy_pipeline.errors import InputError
from energy_pipeline.ingest.parsing.formats import read_table
from energy_pipeline.ingest.parsing.numbers import read_numbers
from energy_pipeline.project import Project
from energy_pipeline.site.districts import Position
from energy_pipeline.site.settings import Site
from energy_pipeline.weather.network import Network

YEAR_HOURS = 8766
LIMITS = {"latitude": 90, "longitude": 180}

# Consumption by meter and `since`: the start of the local month after the reading became known. Readings that
# were masked by then are left out.
CONSUMPTION = """
    select series, since, sum(greatest(value, 0)) as total, count(*) as readings
    from (
        select *, timezone($zone, date_trunc('month', timezone($zone, known_at)) + interval 1 month) as since
        from core_readings
        semi join (from core_series where role = 'measured' and kind in ('demand', 'net')) using (series)
        where quantity = 'power' and value is not null
    )
    where masked_at is null or masked_at > since
    group by all order by all
"""


def has_sensors(site: Site) -> bool:
    return any(entry.kind == "sensor" for entry in site.series.values())


def network_of(project: Project) -> Network:
    return Network(read_positions(project.site), project.site.districts, _shares(project))


def feed_of(project: Project) -> Network | None:
    """The network, as the feed that adds local weather inputs to demand forecasts. None without sensors."""
    return network_of(project) if has_sensors(project.site) else None


def read_positions(site: Site) -> dict[str, Position] | None:
    """(latitude, longitude) by sensor, or None without a positions file. Blank coordinates are skipped."""
    if site.positions is None:
        return None
    path = site.folder / site.positions
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. List series, latitude and longitude in it.")
    table, columns = read_table(path), []
    for column, limit in LIMITS.items():
        numbers = read_numbers(table, column)
        if (wrong := numbers.bad | (np.abs(numbers.values) > limit)).any():
            remedy = f"Write decimal degrees from -{limit} to {limit}, like 51.05."
            raise InputError(f"{path}, line {table.lines[wrong.argmax()]}: that is not a {column}. {remedy}")
        columns.append(numbers.values.tolist())
    positions: dict[str, Position] = {}
    for line, name, north, east in zip(table.lines, table["series"].to_pylist(), *columns, strict=True):
        if np.isfinite(north + east) and positions.setdefault(name, (north, east)) != (north, east):
            raise InputError(f'{path}, line {line}: "{name}" has a second position. Keep one of them.')
    return dict(sorted(positions.items()))


def _shares(project: Project) -> dict[int, tuple[float, ...]]:
    """The districts' shares of the last year's consumption, by the epoch second from which they apply."""
    districts = list(project.site.districts.values())
    given = np.array([district.yearly_kwh or 0.0 for district in districts])
    yearly = {0: given}
    if len(districts) > 1 and not given.all():
        months = project.warehouse.frame(CONSUMPTION, {"zone": project.site.timezone})
        months = months[[not project.site.metering.outer(name) for name in months["series"]]]
        for since in sorted(set(months["since"])):
            year = months[months["since"].between(since - pd.Timedelta(days=350), since)]
            sums = year.groupby("series")[["total", "readings"]].sum()
            kwh = YEAR_HOURS * sums["total"] / sums["readings"]
            yearly[int(since.timestamp())] = given + [
                kwh[list(map(d.holds, kwh.index))].sum() for d in districts
            ]
    # Next month's shares change with every reading. They are hashed with the feed, so they would cause
    # refits.
    now = pd.Timestamp.now("UTC").timestamp()
    return {
        since: tuple((kwh / kwh.sum()).round(4).tolist())
        for since, kwh in yearly.items()
        if kwh.sum() > 0 and since <= now
    }
