"""The kinds of device. A new one is a file here, its settings in site/devices.py, and a line in KINDS."""

from typing import Any

from energy_pipeline.plan.devices.appliance import Appliance
from energy_pipeline.plan.devices.battery import Battery
from energy_pipeline.plan.devices.contract import Device
from energy_pipeline.plan.devices.heat import Heat
from energy_pipeline.plan.devices.vehicle import Vehicle
from energy_pipeline.site.settings import Site

KINDS: dict[str, type[Device[Any]]] = {
    "battery": Battery,
    "vehicle": Vehicle,
    "appliance": Appliance,
    "heat": Heat,
}


def devices_of(site: Site) -> tuple[Device[Any], ...]:
    listed = site.plan.all_devices if site.plan else {}
    return tuple(KINDS[own.kind](name, own, site.timezone, site.country) for name, own in listed.items())
