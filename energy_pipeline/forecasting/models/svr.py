"""The `svr` model."""

from dataclasses import dataclass, replace
from itertools import product

from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.examples import Examples
from energy_pipeline.forecasting.models.contract import Estimator
from energy_pipeline.forecasting.models.kernels import RadialBasis, Space, Trend
from energy_pipeline.forecasting.models.sampling import best_of, sample, validation_rows
from energy_pipeline.stable_ids import stable_id

MAX_ROWS, TUNING_ROWS = 4_000, 1_500
DIMENSIONS = 16
PENALTIES, GAMMAS = (0.1, 1.0, 5.0), (0.3, 1.5)
EPSILON = 0.3  # errors within this many standard deviations cost nothing


@stable_id("SupportVectors", basis="bumps")
@dataclass(frozen=True)
class SupportVectors(Estimator):
    """Support vector regression (Drucker et al. 1997) with a Gaussian kernel, around a linear trend."""

    name = "svr"
    label = "support vectors"

    trend: Trend
    space: Space
    basis: RadialBasis

    @classmethod
    def fit(cls, examples: Examples) -> "SupportVectors":
        trend, space = Trend.fit(examples), Space.fit(examples, DIMENSIONS)

        def fitted(rows: Examples, penalty: float, gamma: float) -> "SupportVectors":
            from sklearn.svm import SVR

            points, residuals = space(rows), rows.y - trend(rows)
            spread = float(residuals.std()) or 1.0
            svr = SVR(C=penalty, gamma=gamma, epsilon=EPSILON)
            svr.fit(points, residuals / spread, rows.weight / rows.weight.mean())
            basis = RadialBasis(svr.support_vectors_, svr.dual_coef_[0] * spread, gamma)
            # The SVR's own intercept is near the median. A forecast is a mean, so use the mean residual.
            offset = float((residuals - basis(points)).mean())
            return cls(replace(trend, intercept=trend.intercept + offset), space, basis)

        is_validation = validation_rows(examples)
        training, validation = (
            sample(examples[~is_validation], TUNING_ROWS),
            sample(examples[is_validation], TUNING_ROWS),
        )
        choice = best_of(
            product(PENALTIES, GAMMAS), lambda c: fitted(training, *c).predict(validation), validation
        )
        return fitted(sample(examples, MAX_ROWS), *choice)

    def predict(self, examples: Examples) -> Floats:
        return self.trend(examples) + self.basis(self.space(examples))
