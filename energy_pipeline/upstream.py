"""The error of a step whose input has not been made."""

from energy_pipeline.errors import InputError


class MissingUpstreamError(InputError):
    """`asset` is the key of the asset that has to be materialized first."""

    def __init__(self, asset: str, problem: str) -> None:
        super().__init__(asset, problem)
        self.asset, self.problem = asset, problem

    def __str__(self) -> str:
        return f"{self.problem} Materialize {self.asset} first, or let a run or a backfill make both."
