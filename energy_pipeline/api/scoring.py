"""Replaying each of several models alone in a temporary home, and scoring all on the same rows."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from energy_pipeline.forecasting.data.model_names import PRETRAINED, PROFILE
from energy_pipeline.forecasting.training.preparation import TOO_LITTLE_HISTORY
from energy_pipeline.project import Project
from energy_pipeline.site.scope import Scope
from energy_pipeline.site.settings import Site
from energy_pipeline.steps import update_forecasts
from energy_pipeline.warehouse.settings import store_settings
from energy_pipeline.warehouse.sql_models import with_ancestors
from energy_pipeline.weather.loading import has_sensors

SCORES = ["nrmse", "mase", "rmse", "mae", "bias", "pinball", "cover80", "cover95", "intervals", "fallback"]
# core_scores itself works out the scores. It is shown the rows that all models have, as if of one month.
SIDE_BY_SIDE = """
    with stg_forecast_errors as (
        select errors.* replace (null::date as month),
            out_forecasts.model = $profile or fallback is not distinct from $young as is_fallback
        from main.stg_forecast_errors as errors
        join out_forecasts using (forecast, series, issued_at, starts_at)
        join replays using (forecast)
        qualify count(*) over (partition by original, series, issued_at, starts_at) = $models
    )
    select original as forecast, series, label as model, {scores}
    from ({core_scores})
    join (
        select forecast, series, avg(is_fallback::integer) as fallback from stg_forecast_errors group by all
    ) using (forecast, series)
    join replays using (forecast)
    where horizon_hours is null
    order by original, series, place
"""


def score_models(
    project: Project, scope: Scope, names: Mapping[str, str], *, sensors_only: bool = False
) -> pd.DataFrame:
    """A row for each forecast, series and model, with the columns `SCORES`.

    `project` has a temporary home whose data is up to date. `names` has the models' names by their labels.
    Each model is replayed as a forecast of its own, so that one warehouse holds them all.
    """
    site = project.site
    replays = pd.DataFrame(
        {"forecast": f"compared_{place}_{original}", "original": original, "label": label, "place": place}
        for original in scope.forecasts
        for place, label in enumerate(names)
    )
    forecasts = {
        name: site.forecasts[original].model_copy(update={"quantiles": site.levels(original)})
        for name, original in zip(replays["forecast"], replays["original"], strict=True)
    }
    site = site.model_copy(update={"forecasts": forecasts, "plan": None, "market": None})
    for name, label in zip(replays["forecast"], replays["label"], strict=True):
        alone = _with_model(site, names[label], sensors_only)
        update_forecasts(replace(project, site=alone), replace(scope, site=alone, only=name))

    *sources, scores = with_ancestors("core_scores")
    with project.warehouse.transaction() as db:
        store_settings(db, site, has_sensors=has_sensors(site))
        for model in sources:
            model.build(db)
        db.register("replays", replays)
        query = SIDE_BY_SIDE.format(scores=", ".join(SCORES), core_scores=scores.sql)
        found = db.execute(
            query, {"profile": PROFILE, "young": TOO_LITTLE_HISTORY, "models": len(names)}
        ).df()
        sensors = db.execute("from stg_sensors").df()["series"]
    return found[found["series"].isin(sensors)] if sensors_only else found


def _with_model(site: Site, name: str, sensors_only: bool) -> Site:
    series = {
        key: entry.model_copy(update={"models": (name,)})
        if entry.kind == "sensor" or not sensors_only
        else entry
        for key, entry in site.series.items()
    }
    return site.model_copy(update={"series": series, "pretrained": name == PRETRAINED and site.pretrained})
