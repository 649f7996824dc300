"""The files of an export: the model, a description of its inputs, and a worked example."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from energy_pipeline.errors import InputError
from energy_pipeline.files import replacing
from energy_pipeline.forecasting.data.examples import feature_of
from energy_pipeline.forecasting.data.timeline import timestamps
from energy_pipeline.forecasting.export.finding import (
    StoredModel,
    WorkedExample,
    newest_model,
    worked_example,
)
from energy_pipeline.forecasting.export.graph import ROWS
from energy_pipeline.forecasting.export.interface import OUTPUT, Input, as_onnx, inputs_of
from energy_pipeline.forecasting.labels import input_label
from energy_pipeline.project import Project

FORMAT = 1
USE = (
    "Give the intervals of one issue in a call, a row for each, in order of time. "
    "In x and weather, NaN is an unknown value; JSON writes it as null."
)


def export(project: Project, series: str, forecast: str, folder: Path) -> list[Path]:
    """Writes the series' newest model to `folder`, and returns the files."""
    model = newest_model(project, series, forecast)
    worked = worked_example(project, model)
    inputs = inputs_of(model.forecaster, worked.examples, worked.running)
    contents = {
        folder / "model.onnx": as_onnx(model.forecaster, inputs, worked.limits).SerializeToString(),
        folder / "model.json": _json(_description(project, model, worked, inputs)),
        folder / "example.json": _json(_example(model, worked, inputs)),
    }
    try:
        for path, content in contents.items():
            with replacing(path) as scratch:
                scratch.write_bytes(content)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Choose another folder with --out.") from None
    return list(contents)


def _description(
    project: Project, model: StoredModel, worked: WorkedExample, inputs: dict[str, Input]
) -> Any:
    site, forecaster = project.site, model.forecaster
    unit = "degC" if worked.examples.context.history.kind == "sensor" else "kW"
    output = {"type": "float32", "shape": [ROWS, 1], "meaning": f"The interval's expected mean, in {unit}."}
    return {
        "format": FORMAT,
        "series": model.series,
        "kind": worked.examples.context.history.kind,
        "forecast": model.forecast,
        "cutoff": model.cutoff.isoformat(),
        "timezone": site.timezone,
        "step_seconds": site.grid.seconds,
        "models": [member.name for member in forecaster.ensemble.members],
        "use": USE,
        "inputs": {name: _input(given) for name, given in inputs.items()},
        "outputs": {OUTPUT: output},
        "size": forecaster.encoder.size,
        "weather_places": forecaster.encoder.places.local,
        "cluster_by_month_and_weekday": forecaster.encoder.clusters.tolist(),
    }


def _input(given: Input) -> Any:
    facts = {
        "type": given.values.dtype.name,
        "shape": [ROWS, given.values.shape[1]],
        "meaning": given.meaning,
    }
    columns = [
        {"name": name, "about": input_label(feature_of(name)), "if_unknown": fill}
        for name, fill in given.fills.items()
    ]
    return facts | {"columns": columns} if columns else facts


def _example(model: StoredModel, worked: WorkedExample, inputs: dict[str, Input]) -> Any:
    starts = timestamps(worked.examples.context.timeline.time(worked.examples.target))
    return {
        "issued_at": model.issue.isoformat(),
        "starts_at": [start.isoformat() for start in starts],
        "inputs": {name: _listed(given.values) for name, given in inputs.items()},
        "outputs": {OUTPUT: _listed(worked.mean[:, None])},
    }


def _listed(table: np.ndarray) -> Any:
    return np.where(np.isfinite(table), table.astype(object), np.array(None)).tolist()


def _json(content: Any) -> bytes:
    return f"{json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False)}\n".encode()
