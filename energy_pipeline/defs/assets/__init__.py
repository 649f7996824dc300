"""The assets, in a module for each group. Each has `assets(site, months)`, which lists those of a site."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import dagster as dg

# Monthly assets take a whole range of months in one run: a run for each would mostly be start-up.
SINGLE_RUN = dg.BackfillPolicy.single_run()
# These steps wait until the forecasts and plans are made, since a backfill may be holding their locks.
LATER_GROUPS = {"metrics", "community"}
LATER = {"dagster/priority": -1, "dagster-celery/priority": -1}


def specs(group: str, tables: Mapping[str, str], deps: Iterable[str], **options: Any) -> list[dg.AssetSpec]:
    """A spec for each table, from its name and its description."""
    return [
        dg.AssetSpec(name, deps=list(deps), description=text, group_name=group, **options)
        for name, text in tables.items()
    ]


def step(
    function: Callable[..., Any],
    made: list[dg.AssetSpec],
    months: dg.PartitionsDefinition | None = None,
    **options: Any,
) -> dg.AssetsDefinition:
    """One step that makes those assets. Any one of them may be selected alone."""
    if months:
        options |= {"partitions_def": months, "backfill_policy": SINGLE_RUN}
    if made[0].group_name in LATER_GROUPS:
        options["op_tags"] = LATER
    return dg.multi_asset(specs=made, can_subset=True, **options)(function)
