"""Third-party models by name: those of installed packages, and those passed to the Python API.

A plugin is imported only when someone names it, so that a broken one harms nobody else.
"""

import pickle
import re
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import Any

from energy_pipeline.errors import InputError
from energy_pipeline.forecasting.models.contract import Estimator
from energy_pipeline.forecasting.models.external import ExternalModel, blaming
from energy_pipeline.forecasting.models.pickling import dumps
from energy_pipeline.forecasting.models.regressor import estimator_of
from energy_pipeline.forecasting.models.series_model import SeriesModel
from energy_pipeline.stable_ids import stable_id

GROUP = "energy_pipeline.models"


@stable_id("InstalledPlugin")
@dataclass(frozen=True)
class InstalledPlugin:
    """An entry point. All of this goes into its models' cache key, so a new version refits them."""

    name: str
    target: str  # like package.module:attribute
    package: str
    versions: tuple[str, ...]  # of Python, the package, scikit-learn, and all that those two require

    def model(self) -> type[Estimator] | type[SeriesModel]:
        try:
            return _model_of(metadata.EntryPoint(self.name, self.target, GROUP).load(), self.name)
        except Exception as error:
            raise InputError(
                f'the model "{self.name}" of the package {self.package} cannot be loaded from {self.target}. '
                f"{type(error).__name__}: {error}. Repair or reinstall that package, or name another model."
            ) from error

    def load(self) -> SeriesModel:
        return _series_model(self)


@stable_id("PassedModel")
@dataclass(frozen=True)
class PassedModel:
    """An object passed to the Python API. It travels as a pickle, so that child processes can fit it."""

    name: str
    pickled: bytes

    def model(self) -> type[Estimator] | type[SeriesModel]:
        return _model_of(pickle.loads(self.pickled), self.name)

    def load(self) -> SeriesModel:
        return _series_model(self)


Plugin = InstalledPlugin | PassedModel
_passed: dict[str, PassedModel] = {}


@contextmanager
def registered(given: Any, name: str) -> Iterator[str]:
    """A unique key by which a site's `models` can name `given` during the block. Messages call it `name`."""
    try:
        _model_of(given, name)
        model = PassedModel(name, dumps(given))
    except Exception as error:
        raise InputError(f'"{name}" cannot be used as a model: {error}.') from error
    key = uuid.uuid4().hex
    _passed[key] = model
    try:
        yield key
    finally:
        del _passed[key]


def _model_of(given: Any, name: str) -> type[Estimator] | type[SeriesModel]:
    if isinstance(given, SeriesModel):
        raise TypeError(f"it is an instance of {type(given).__name__}, where the class itself is needed")
    if not (isinstance(given, type) and issubclass(given, SeriesModel)):
        return ExternalModel.wrapping(estimator_of(given), name)
    if given.__abstractmethods__:
        raise TypeError(f"{given.__name__} does not define forecast")
    return given


def _series_model(plugin: Plugin) -> SeriesModel:
    model = plugin.model()
    assert issubclass(model, SeriesModel)
    with blaming(plugin.name, "failed to start"):
        return model()


def installed_names() -> set[str]:
    return metadata.entry_points(group=GROUP).names


def find_plugin(name: str, *, built_in: bool = False) -> Plugin | None:
    """Raises InputError if it is broken, or if another plugin or a `built_in` model has its name."""
    if name in _passed:
        return _passed[name]
    try:
        return _installed(name, built_in, tuple(sys.path))
    except LookupError:
        return None


@cache
def _installed(name: str, built_in: bool, _path: tuple[str, ...]) -> InstalledPlugin | None:
    """An unknown name raises LookupError, which is not cached, so that a notebook sees a later install."""
    entries = [(e, e.dist) for e in metadata.entry_points(group=GROUP, name=name) if e.dist]
    owners = ["energy-pipeline"] * built_in + sorted(package.name for _, package in entries)
    if len(owners) > 1:
        raise InputError(
            f'the model name "{name}" is used by {" and by ".join(owners)}. '
            f"Uninstall {owners[-1]}, or rename its entry point."
        )
    if built_in:
        return None
    if not entries:
        raise LookupError(name)
    [(entry, package)] = entries
    plugin = InstalledPlugin(name, entry.value, package.name, _versions(package.name))
    plugin.model()  # so that a broken one is reported before any model is fitted
    return plugin


def _versions(package: str) -> tuple[str, ...]:
    """Leaves out optional extras, and energy-pipeline, whose own cache keys say when it has changed."""
    versions, seen, waiting = [], {"energy-pipeline"}, [package, "scikit-learn"]
    while waiting:
        name = re.sub(r"[-_.]+", "-", waiting.pop()).lower()
        if name not in seen:
            seen.add(name)
            with suppress(metadata.PackageNotFoundError):  # required on another platform only
                found = metadata.distribution(name)
                versions.append(f"{name} {found.version}")
                required = [line for line in found.requires or () if not re.search(r"\bextra\s*==", line)]
                waiting += [match[0] for line in required if (match := re.match(r"[\w.-]+", line))]
    return (f"python {sys.version_info.major}.{sys.version_info.minor}", *sorted(versions))
