"""`open_site`: the commands `run`, `backfill` and `sql` as methods."""

from datetime import date
from pathlib import Path

import pandas as pd

from energy_pipeline.api.arguments import MonthLike, PathLike, as_moment, as_months, as_path
from energy_pipeline.api.calls import reporting, warning_of_logs
from energy_pipeline.api.querying import query_result
from energy_pipeline.api.running import backfill_site, run_site
from energy_pipeline.errors import ArgumentError, explaining_full_disk
from energy_pipeline.project import Project


def open_site(path: PathLike, home: PathLike | None = None) -> "SiteHandle":
    """Opens a site, to run, backfill and query it. Opening checks site.yaml and writes nothing.

    Args:
        path: A site.yaml, or its folder.
        home: Where the site's state is kept. By default `.energy-pipeline` in the site's folder.

    Example:
        site = ep.open_site("mysite")
        site.backfill("2024-01", "2024-03")
        site.sql("from out_metrics")
    """
    with reporting():
        project = Project.open(as_path("path", path), None if home is None else as_path("home", home))
        if project.home.is_file():
            raise ArgumentError(f"home: {project.home} is a file. Name a folder.")
        return SiteHandle(as_path("path", path).resolve(), project.home)


class SiteHandle:
    """What `open_site` returns. Each method reads site.yaml anew, as each command does."""

    def __init__(self, path: Path, home: Path) -> None:
        self._path, self._home = path, home

    def __repr__(self) -> str:
        return f"open_site({str(self._path)!r}, home={str(self._home)!r})"

    def run(self, at: str | date | None = None) -> None:
        """Does what the schedule does: ingests, retrains if due, issues, plans, publishes and catches up.

        Args:
            at: A past moment to replay instead. It is local time unless it has an offset.

        Example:
            site.run(at="2024-03-01T12:00")
        """
        project = Project.open(self._path, self._home)
        with warning_of_logs(), explaining_full_disk(project.home):
            run_site(project, None if at is None else as_moment("at", at, project.site.timezone))

    def backfill(self, first: MonthLike, last: MonthLike, forecast: str | None = None) -> None:
        """Replays past months as they would have been forecast and planned.

        Args:
            first: The first local month, like "2024-03". A date stands for its month, and a year for
                all twelve.
            last: The last month, itself included.
            forecast: The name of one forecast in site.yaml, to replay it alone.

        Example:
            site.backfill("2024-01", "2024-03")
        """
        project = Project.open(self._path, self._home)
        with warning_of_logs(), explaining_full_disk(project.home):
            backfill_site(project, as_months(first, last, ("first", "last")), forecast)

    def sql(self, query: str) -> pd.DataFrame:
        """Reads the warehouse, and waits its turn if a run is writing. Times are in UTC and power in kW.

        Args:
            query: A query in DuckDB's SQL. It cannot change the warehouse.

        Example:
            site.sql("select series, month, nrmse from out_metrics")
        """
        if not isinstance(query, str):
            raise ArgumentError(f"query: expected SQL as a string, not {type(query).__name__}.")
        project = Project.open(self._path, self._home)
        with explaining_full_disk(project.home), query_result(project, query) as result:
            return result.df()
