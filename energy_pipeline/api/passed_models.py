"""The argument `models`: names, and objects that get a name for as long as the call lasts."""

from collections import Counter
from collections.abc import Iterator, Mapping, Set
from contextlib import ExitStack, contextmanager

from energy_pipeline.api.arguments import checking
from energy_pipeline.errors import ArgumentError
from energy_pipeline.forecasting.data.model_names import PRETRAINED
from energy_pipeline.forecasting.models.plugins import registered
from energy_pipeline.forecasting.training.candidates import look_up_model
from energy_pipeline.forecasting.training.pooling import POOLED


@contextmanager
def named_models(models: object, *, sensor: bool) -> Iterator[dict[str, str]]:
    """By its label in the scores, the name under which a site can list each model during the block."""
    if isinstance(models, Mapping | Set):
        raise ArgumentError(f"models: expected a list, not {type(models).__name__}.")
    listed = [] if models is None else list(models) if isinstance(models, list | tuple) else [models]
    if not listed and models is not None:
        raise ArgumentError('models: the list is empty. Name at least one model, like "linear".')
    with ExitStack() as stack:
        with checking("models"):
            names = {
                label: _checked(model, sensor)
                if isinstance(model, str)
                else stack.enter_context(registered(model, label))
                for label, model in zip(_labels(listed), listed, strict=True)
            }
        yield names


def _checked(name: str, sensor: bool) -> str:
    if name == POOLED:
        raise ValueError(f'"{POOLED}" learns from several series at once. For one series, use "lightgbm".')
    if name == PRETRAINED:
        raise ValueError(f'"{PRETRAINED}" is for a site that has the key of that name. Use  compare  there.')
    look_up_model(name, sensor=sensor)
    return name


def _labels(models: list[object]) -> Iterator[str]:
    """An object goes by its class. Several of one class are numbered, as `make_pipeline` does."""
    names = [m if isinstance(m, str) else getattr(m, "__name__", type(m).__name__) for m in models]
    seen = Counter[str]()
    for model, name in zip(models, names, strict=True):
        if isinstance(model, str) or names.count(name) == 1:
            yield name
        else:
            seen[name] += 1
            yield f"{name}-{seen[name]}"
