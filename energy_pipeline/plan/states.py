"""The devices' states that are newer than the warehouse: what the operator says, and the newest samples."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd

from energy_pipeline.errors import ArgumentError, suggest
from energy_pipeline.ingest.inbox.newest import newest_values
from energy_pipeline.plan.devices import devices_of
from energy_pipeline.plan.devices.past import Observation
from energy_pipeline.plan.measured import POSSIBLE
from energy_pipeline.site.settings import Site

TABLE = "raw_device_states"
State = tuple[str, Observation]  # with its device


def requested(site: Site, said: Mapping[str, str], now: pd.Timestamp) -> Iterator[State]:
    """`said` has texts such as 55% by device, with ; between several. Raises ArgumentError."""
    devices = {device.name: device for device in devices_of(site)}
    for name, text in said.items():
        if name not in devices:
            hint = suggest(name, devices) if devices else "The plan has none."
            raise ArgumentError(f'No device is named "{name}". {hint}')
        try:
            for part in text.lower().split(";"):
                yield from ((name, each) for each in devices[name].told(part.strip(), int(now.timestamp())))
        except ValueError as error:
            raise ArgumentError(
                f'{name} cannot be "{text}": {str(error) or f"give {devices[name].requests}."}'
            ) from None


def sampled(site: Site, home: Path) -> Iterator[State]:
    """The newest sample of each state that comes from a live source."""
    assert site.plan
    wanted = {
        (own.state_series, own.quantity): name
        for name, own in site.plan.all_devices.items()
        if own.state_series
    }
    for route, newest in newest_values(site, home) if wanted else ():
        value = route.value
        if (name := wanted.get((route.series, value.quantity))) and newest.at and newest.value is not None:
            number = newest.value * value.scale * value.conversion.factor + value.conversion.shift
            if POSSIBLE[value.quantity][0] <= number <= POSSIBLE[value.quantity][1]:
                yield name, Observation(value.quantity, newest.at.timestamp(), newest.at.timestamp(), number)


def as_frame(states: list[State]) -> pd.DataFrame:
    """As in `Measurements.states`."""
    return pd.DataFrame([(name, *each) for name, each in states], columns=["device", *Observation._fields])


def as_rows(states: pd.DataFrame) -> pd.DataFrame:
    """Such a frame as the rows of TABLE."""
    times = {
        name: pd.to_datetime(states[name], unit="s", utc=True).dt.as_unit("us")
        for name in ("at", "known_at", "until")
    }
    return states.assign(**times).rename(columns={"at": "observed_at"})


def from_rows(rows: pd.DataFrame) -> pd.DataFrame:
    states, epoch = rows.rename(columns={"observed_at": "at"}), pd.Timestamp(0, tz="UTC")
    times = {name: (states[name] - epoch).dt.total_seconds() for name in ("at", "known_at", "until")}
    return states.assign(**times)[["device", *Observation._fields]]
