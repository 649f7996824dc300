"""A site with another battery, tariff, weights or flexibility."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from energy_pipeline.errors import InputError
from energy_pipeline.site.loading import parse_site_file
from energy_pipeline.site.plan import Battery, PlanSettings, Weights
from energy_pipeline.site.settings import Site
from energy_pipeline.site.tariff import Tariff

BASELINE_LABEL = "as in site.yaml"
DEFAULT_BATTERY_HOURS = 2  # capacity over power, if neither the option nor the site gives the power

Change = tuple[str, str, Any]  # a label, the setting (`tariff` or a key of `plan`), and its new value


def variants(site: Site, plan: PlanSettings, *choices: Sequence[Change]) -> dict[str, Site]:
    """By label: the site as it is, then each combination of one change from each of `choices`."""
    # A hypothetical battery has no meter. To be comparable, no variant starts from a measured charge.
    plan = plan.model_copy(
        update={"battery": plan.battery and plan.battery.model_copy(update={"series": None})}
    )
    found = {}
    for changes in [(), *itertools.product(*filter(None, choices))]:
        label = ", ".join(label for label, _, _ in changes) or BASELINE_LABEL
        keys = {key: value for _, key, value in changes}
        tariff, changed = keys.pop("tariff", site.tariff), plan.model_copy(update=keys)
        found[label] = site.model_copy(update={"tariff": tariff, "plan": changed})
        with _as_input_error(label):
            changed.validate_against_site(found[label], "plan")
    return found


def battery_change(plan: PlanSettings, text: str) -> Change:
    """Parse KWH or KWH:KW. Other settings, and without KW the ratio of the two, follow the site's battery."""
    own = plan.battery
    try:
        capacity, *power = (float(number) for number in text.split(":", 1))
    except ValueError:
        raise InputError(f"--battery {text}: write kWh, or kWh:kW like 200:80. Write 0 for none.") from None
    if capacity == 0:
        return "no battery", "battery", None
    hours = own.capacity_kwh / own.power_kw if own else DEFAULT_BATTERY_HOURS
    size = {"capacity_kwh": capacity, "power_kw": power[0] if power else capacity / hours, "series": None}
    with _as_input_error(f"--battery {text}"):
        battery = Battery.model_validate((own.model_dump() if own else {}) | size)
    return f"{battery.capacity_kwh:g} kWh / {battery.power_kw:g} kW", "battery", battery


def weights_change(text: str) -> Change:
    """Parse text like cost=2,stability=1."""
    pairs = (part.partition("=") for part in text.split(","))
    with _as_input_error(f"--weights {text}"):
        weights = Weights.model_validate({name.strip(): value or 1 for name, _, value in pairs})
    return text, "weights", weights


def flexibility_change(plan: PlanSettings, text: str) -> Change:
    with _as_input_error(f"--flexibility {text}"):
        checked = PlanSettings(forecast=plan.forecast, flexibility=yaml.safe_load(text))
    return f"flexibility {text}", "flexibility", checked.flexibility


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
    return str(file), "tariff", tariff


@contextmanager
def _as_input_error(place: str) -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        first = error.errors()[0]
        keys = [step for step in (*first["loc"], first.get("ctx", {}).get("key")) if isinstance(step, str)]
        raise InputError(": ".join([place, *keys, first["msg"].removeprefix("Value error, ")])) from None
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise InputError(f"{place}: {error}") from None
