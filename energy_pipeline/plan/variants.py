"""A site with other devices, plants, tariff, weights or flexibility."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import yaml
from pydantic import TypeAdapter, ValidationError

from energy_pipeline.errors import InputError, suggest
from energy_pipeline.site.devices import AnyDevice, Battery
from energy_pipeline.site.loading import parse_site_file
from energy_pipeline.site.plan import BATTERY, PlanSettings, Weights
from energy_pipeline.site.settings import Site
from energy_pipeline.site.tariff import Tariff

BASELINE_LABEL = "as in site.yaml"
DEFAULT_BATTERY_HOURS = 2  # capacity over power, if neither the option nor the site gives the power
POWERS = ("power_kw", "charge_kw", "discharge_kw")


@dataclass(frozen=True)
class Variant:
    site: Site
    plant_kw: Mapping[str, float] = field(default_factory=dict)  # the plants of another size

    @property
    def plan(self) -> PlanSettings:
        assert self.site.plan
        return self.site.plan

    def with_plan(self, **keys: Any) -> Self:
        return replace(self, site=self.site.model_copy(update={"plan": self.plan.model_copy(update=keys)}))

    def with_device(self, name: str, device: AnyDevice | None) -> Self:
        devices = {key: own for key, own in (self.plan.all_devices | {name: device}).items() if own}
        return self.with_plan(battery=None, devices=devices)


class Change(NamedTuple):
    label: str
    subject: str  # changes of one subject are alternatives
    apply: Callable[[Variant], Variant]


def variants(site: Site, changes: Iterable[Change]) -> dict[str, Variant]:
    """By label: the site as it is, then each combination of one change of each subject."""
    alternatives, found = defaultdict(list), {}
    for change in changes:
        alternatives[change.subject].append(change)
    # Removing a device is an alternative to changing its keys.
    whole = {
        s: alternatives.pop(s) for s in list(alternatives) if any(k.startswith(f"{s}.") for k in alternatives)
    }
    combinations = [(), *itertools.product(*alternatives.values())]
    for name, own in whole.items():
        others = [each for subject, each in alternatives.items() if not subject.startswith(f"{name}.")]
        combinations += itertools.product(own, *others)
    for chosen in combinations:
        label, variant = ", ".join(change.label for change in chosen) or BASELINE_LABEL, Variant(site)
        with _as_input_error(label):
            for change in chosen:
                variant = change.apply(variant)
            variant.plan.validate_against_site(variant.site, "plan")
        found[label] = variant
    return found


def sole_battery(plan: PlanSettings, option: str) -> str:
    names = [name for name, device in plan.all_devices.items() if isinstance(device, Battery)]
    if len(names) > 1:
        raise InputError(
            f"{option}: the site has several batteries. Name one, "
            f"like {names[0]}.capacity_kwh=60 for --device, or {names[0]}=400 for --price."
        )
    return names[0] if names else BATTERY


def battery_change(plan: PlanSettings, text: str) -> Change:
    """Parse KWH or KWH:KW. Other settings, and without KW the ratio of the two, follow the site's battery."""
    name = sole_battery(plan, f"--battery {text}")
    try:
        capacity, *power = (float(number) for number in text.split(":", 1))
    except ValueError:
        raise InputError(f"--battery {text}: write kWh, or kWh:kW like 200:80. Write 0 for none.") from None
    if capacity == 0:
        return Change("no battery", name, lambda variant: variant.with_device(name, None))
    own = dict(plan.all_devices.get(name) or {"capacity_kwh": DEFAULT_BATTERY_HOURS, "power_kw": 1})
    powers = {key: own[key] * capacity / own["capacity_kwh"] for key in POWERS if own.get(key)}
    powers = dict.fromkeys(POWERS) | {"power_kw": power[0]} if power else powers
    with _as_input_error(f"--battery {text}"):
        battery = Battery.model_validate(own | {"capacity_kwh": capacity} | powers)
    label = f"{battery.capacity_kwh:g} kWh / {battery.most_out_kw:g} kW"
    return Change(label, name, lambda variant: variant.with_device(name, battery))


def device_change(text: str) -> Change:
    """Parse NAME.KEY=VALUE, NAME=none, or NAME={kind: …} as in site.yaml."""
    subject, equals, value = (part.strip() for part in text.partition("="))
    name, _, key = subject.partition(".")
    with _as_input_error(f"--device {text}"):
        given = yaml.safe_load(value)
        if not (equals and (key or isinstance(given, dict) or value == "none")):
            raise ValueError("write it like store.capacity_kwh=60, van=none, or tank={kind: heat, …}.")

    def apply(variant: Variant) -> Variant:
        devices = variant.plan.all_devices
        if name not in devices and (key or value == "none"):
            raise ValueError(f'no device is named "{name}". {suggest(name, devices)}')
        if not key and value == "none":
            return variant.with_device(name, None)
        settings = dict(devices[name]) | {key: given} if key else given
        return variant.with_device(name, TypeAdapter(AnyDevice).validate_python(settings))

    return Change(f"no {name}" if text.endswith("=none") and not key else text, subject, apply)


def plant_change(site: Site, text: str) -> Change:
    """Parse SERIES=KW."""
    name, kw = named_number("--plant", text, "a plant and its kW, like roof=80")
    if not site.metering.is_plant(name):
        plants = [each for each in site.series if site.metering.is_plant(each)]
        raise InputError(f'--plant {text}: "{name}" is not a plant. {suggest(name, plants)}')
    if not site.require_series(name).capacity_kw:
        raise InputError(f'--plant {text}: give "{name}" its capacity_kw in site.yaml, to scale it from.')
    return Change(f"{name} {kw:g} kW", name, lambda own: replace(own, plant_kw={**own.plant_kw, name: kw}))


def named_number(option: str, text: str, example: str) -> tuple[str, float]:
    name, _, number = text.rpartition("=")
    try:
        if 0 <= float(number) < 1e9:
            return name.strip(), float(number)
    except ValueError:
        pass
    raise InputError(f"{option} {text}: write {example}.")


def weights_change(text: str) -> Change:
    """Parse text like cost=2,stability=1."""
    pairs = (part.partition("=") for part in text.split(","))
    with _as_input_error(f"--weights {text}"):
        weights = Weights.model_validate({name.strip(): value or 1 for name, _, value in pairs})
    return Change(text, "--weights", lambda variant: variant.with_plan(weights=weights))


def flexibility_change(plan: PlanSettings, text: str) -> Change:
    with _as_input_error(f"--flexibility {text}"):
        share = PlanSettings(forecast=plan.forecast, flexibility=yaml.safe_load(text)).flexibility
    return Change(
        f"flexibility {text}", "--flexibility", lambda variant: variant.with_plan(flexibility=share)
    )


def tariff_change(site: Site, file: Path) -> Change:
    """Read a YAML file with a `tariff` section, such as a copy of site.yaml."""
    with _as_input_error(str(file)):
        _, content = parse_site_file(file)
        if "tariff" not in content:
            raise ValueError("it has no  tariff:  section. Write one as in site.yaml.")
        tariff = Tariff.model_validate(content["tariff"])
        tariff.validate_against_site(site, "tariff")
        if site.tariff and tariff.currency != site.tariff.currency:
            raise ValueError(f"to be compared, it needs the site's  currency: {site.tariff.currency}")
    return Change(
        str(file), "--tariff", lambda own: replace(own, site=own.site.model_copy(update={"tariff": tariff}))
    )


@contextmanager
def _as_input_error(place: str) -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        first = error.errors()[0]
        steps = *first["loc"], first.get("ctx", {}).get("key")
        keys = [step for step in steps if isinstance(step, str) and not step.startswith("[")]
        raise InputError(": ".join([place, *keys, first["msg"].removeprefix("Value error, ")])) from None
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise InputError(f"{place}: {error}") from None
