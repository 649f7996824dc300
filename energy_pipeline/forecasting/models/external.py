"""A third-party model as a candidate. Its results are checked, and its errors name it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from energy_pipeline.errors import InputError
from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.models.contract import Estimator
from energy_pipeline.forecasting.models.pickling import Pickled, dumps
from energy_pipeline.stable_ids import stable_id


@stable_id("ExternalModel")
@dataclass(frozen=True)
class ExternalModel(Estimator):
    """`wrapping` makes a subclass for each model. Once fitted, all are instances of this class."""

    wrapped: ClassVar[type[Estimator]]

    model_name: str
    fitted: Pickled

    @staticmethod
    def wrapping(model: type[Estimator], name: str) -> type[Estimator]:
        label = getattr(model, "label", name)
        attributes = {"wrapped": model, "name": name, "label": label, "network": model.network}
        return type(ExternalModel.__name__, (ExternalModel,), attributes)

    @classmethod
    def fit(cls, examples: Examples) -> "ExternalModel":
        with blaming(cls.name, "failed to fit (its y is a scaled deviation, which can be negative)"):
            fitted = cls.wrapped.fit(examples)
            if not isinstance(fitted, Estimator):
                raise TypeError(f"fit returned {type(fitted).__name__}, and not the fitted model")
        with blaming(cls.name, "cannot be pickled once it is fitted"):
            dumps(fitted)
        return ExternalModel(cls.name, Pickled(fitted))

    def predict(self, examples: Examples) -> Floats:
        if not len(examples):  # which scikit-learn refuses
            return np.zeros(0)
        with blaming(self.model_name, "failed to predict"):
            prediction = np.asarray(self.fitted.content.predict(examples), float)
            if prediction.shape != (len(examples),):
                raise ValueError(f"it returned the shape {prediction.shape} for {len(examples)} rows")
            if not np.isfinite(prediction).all():
                raise ValueError("it returned NaN or infinity")
        return prediction

    @classmethod
    def quick(cls) -> type[Estimator]:
        return cls.wrapping(cls.wrapped.quick(), cls.name)


@contextmanager
def blaming(name: str, failure: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise InputError(f'The model "{name}" {failure}. {type(error).__name__}: {error}') from error
