"""The one monthly partitioning that all assets share."""

import dagster as dg
import pandas as pd

from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month


def monthly(project: Project) -> dg.MonthlyPartitionsDefinition:
    """Local months, from the site's first through the running one."""
    site = project.site
    running = Month.of(pd.Timestamp.now("UTC"), site.timezone)
    first = Month.parse(site.start) if site.start else Month(2009, 1)
    return dg.MonthlyPartitionsDefinition(
        start_date=str(min(first, running)), fmt="%Y-%m", timezone=site.timezone, end_offset=1
    )
