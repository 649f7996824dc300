"""Every built-in model by name. A new one is one file and one line here. plugins.py finds the others."""

from energy_pipeline.forecasting.models.bilstm import BiLstm
from energy_pipeline.forecasting.models.contract import Estimator
from energy_pipeline.forecasting.models.elm import ExtremeLearningMachine
from energy_pipeline.forecasting.models.gaussian_process import GaussianProcess
from energy_pipeline.forecasting.models.kernel_regression import KernelRegression
from energy_pipeline.forecasting.models.lasso import Lasso
from energy_pipeline.forecasting.models.lightgbm import LightGbm
from energy_pipeline.forecasting.models.linear import Linear
from energy_pipeline.forecasting.models.lstm import Lstm
from energy_pipeline.forecasting.models.mlp import Mlp
from energy_pipeline.forecasting.models.naive import Naive
from energy_pipeline.forecasting.models.nearest_neighbours import NearestNeighbours
from energy_pipeline.forecasting.models.per_cell import LightGbmPerCell, LinearPerCell
from energy_pipeline.forecasting.models.prior import Prior
from energy_pipeline.forecasting.models.quantile_forest import QuantileForest
from energy_pipeline.forecasting.models.quantile_network import QuantileNetwork
from energy_pipeline.forecasting.models.random_forest import RandomForest
from energy_pipeline.forecasting.models.svr import SupportVectors
from energy_pipeline.forecasting.models.tuned_mlp import TunedMlp
from energy_pipeline.forecasting.models.two_stage import TwoStage
from energy_pipeline.forecasting.models.typical_day import TypicalDay
from energy_pipeline.forecasting.models.wind_ensemble import WindEnsemble

MODELS: dict[str, type[Estimator]] = {
    model.name: model
    for model in (
        Naive,
        Prior,
        Linear,
        LightGbm,
        QuantileNetwork,
        LinearPerCell,
        LightGbmPerCell,
        RandomForest,
        NearestNeighbours,
        SupportVectors,
        GaussianProcess,
        KernelRegression,
        ExtremeLearningMachine,
        Lasso,
        Mlp,
        Lstm,
        TunedMlp,
        BiLstm,
        WindEnsemble,
        TwoStage,
        TypicalDay,
        QuantileForest,
    )
}
