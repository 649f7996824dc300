"""The one monthly partitioning that all assets share."""

import dagster as dg
import pandas as pd

from energy_pipeline.ingest.first_month import first_month
from energy_pipeline.project import Project
from energy_pipeline.site.clock import Month
from energy_pipeline.site.settings import Site


def monthly(project: Project, since: Month | None = None) -> dg.MonthlyPartitionsDefinition:
    """Local months, from the site's first (or `since`, if that is earlier) through the running one."""
    site = project.site
    running = Month.of(pd.Timestamp.now("UTC"), site.timezone)
    first = Month.parse(site.start) if site.start else first_month(project)
    return monthly_from(min(month for month in (first, since, running) if month), site)


def monthly_from(first: Month, site: Site) -> dg.MonthlyPartitionsDefinition:
    return dg.MonthlyPartitionsDefinition(str(first), fmt="%Y-%m", timezone=site.timezone, end_offset=1)
