"""The `pretrained` model: Chronos-2 (Ansari et al. 2025), or another model of its family."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from energy_pipeline.errors import InputError
from energy_pipeline.files import folder_state
from energy_pipeline.forecasting.data.arrays import Floats
from energy_pipeline.forecasting.data.levels import at_levels
from energy_pipeline.forecasting.data.model_names import PRETRAINED
from energy_pipeline.forecasting.models.series_model import SeriesModel
from energy_pipeline.hashing import digest
from energy_pipeline.site.modelling import is_hub_name
from energy_pipeline.site.settings import Site
from energy_pipeline.stable_ids import stable_id

DEFAULT = "amazon/chronos-2"
CONTEXT_STEPS, MIN_CONTEXT = 2048, pd.Timedelta(days=8)  # the time grows with the steps
DECILES = [level / 10 for level in range(1, 10)]


@stable_id("PretrainedSource")
@dataclass(frozen=True)
class PretrainedSource:
    """Where the weights are. It goes into the cache key, so other weights get their share learnt again."""

    location: str  # a name on Hugging Face, or a folder
    files: str | None = None  # a hash of the folder's state

    name = PRETRAINED

    @classmethod
    def of(cls, site: Site) -> Self:
        given = site.pretrained if isinstance(site.pretrained, str) else DEFAULT
        folder = site.folder / Path(given).expanduser()
        if folder.is_dir() or not is_hub_name(given):
            return cls(str(folder.resolve()), digest(folder_state(folder)))
        return cls(given)

    def load(self) -> SeriesModel:
        return Chronos(_pipeline(self))


class Chronos(SeriesModel):
    label = "the pretrained model"

    def __init__(self, pipeline: Any) -> None:
        self.pipeline = pipeline

    def forecast(self, past: pd.DataFrame, future: pd.DataFrame, levels: Sequence[float]) -> Floats:
        """One issue in a call. Chronos-3 lets the series of a batch see each other, and so a later issue."""
        import chronos
        import torch

        steps = max(CONTEXT_STEPS, MIN_CONTEXT // (future.index[0] - past.index[-1]))
        past, given = past[-steps:].astype(np.float32), future.astype(np.float32)
        # Each covariate costs as much as the series. Weekends show in the readings, and holidays do not.
        unused = ["holiday"] if given["holiday"].any() else ["holiday", "day_off"]
        given = given.drop(columns=unused)
        inputs: Any = {
            "target": past["value"].to_numpy(copy=True),
            "past_covariates": {name: past[name].to_numpy(copy=True) for name in given},
            "future_covariates": {name: given[name].to_numpy(copy=True) for name in given},
        }
        if isinstance(self.pipeline, chronos.ChronosBoltPipeline | chronos.ChronosPipeline):  # no covariates
            inputs = torch.from_numpy(inputs["target"])
        trained = list(getattr(self.pipeline, "quantiles", DECILES))
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # of a horizon beyond its own
            found, _ = self.pipeline.predict_quantiles([inputs], len(future), trained)
        quantiles = np.sort(found[0].numpy().reshape(len(future), -1), axis=1)
        return at_levels(quantiles.astype(float), np.array(trained), np.array(levels))


def _pipeline(source: PretrainedSource) -> Any:
    try:
        import chronos
        import torch
        import transformers
    except ImportError as error:
        raise InputError(
            f"site.yaml sets  pretrained:  but the package {error.name} is not installed. "
            'Install the extra with  pip install ".[pretrained]"  in the checkout, or remove the key.'
        ) from None
    if source.files is not None and not (Path(source.location) / "config.json").is_file():
        raise InputError(
            f"pretrained: {source.location} is not a folder with a config.json. "
            f"Give the folder of a Chronos model, a name like {DEFAULT}, or true."
        )
    transformers.logging.disable_progress_bar()
    torch.set_num_threads(1)  # issues run side by side, and no sum may depend on the machine's cores
    device = "cuda" if torch.cuda.is_available() else "cpu"
    # A copy that is here already is used as it is, so that a run needs no network and the weights stay put.
    for offline in (True, False):
        try:
            return chronos.BaseChronosPipeline.from_pretrained(
                source.location, device_map=device, local_files_only=offline
            )
        except Exception as error:
            cause = f"{type(error).__name__}: {next(iter(str(error).splitlines()), '')}"
    raise InputError(
        f'pretrained: the model "{source.location}" cannot be loaded. The site has no folder of that name, '
        f"so it was asked of Hugging Face: {cause} "
        "Check its name and that huggingface.co can be reached, or download it elsewhere and give its folder."
    )
