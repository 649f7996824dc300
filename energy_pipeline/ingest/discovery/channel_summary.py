"""One channel of an inspected file, with its span, step and energy."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from energy_pipeline.durations import HOUR_SECONDS
from energy_pipeline.ingest.inference.blocks import DIFFERING, differ
from energy_pipeline.ingest.inference.schema import Description, InferredSchema
from energy_pipeline.ingest.reading.channels import Channel
from energy_pipeline.site.sources import Value


@dataclass(frozen=True, eq=False)
class ChannelSummary:
    """A channel, and the entry of site.yaml that reads it."""

    value: Value
    channel: Channel
    schema: InferredSchema
    sheets: tuple[str | None, ...] = (None,)  # the tables that a source must name, to read no others

    @property
    def name(self) -> str:
        return self.channel.name

    @property
    def description(self) -> Description:
        return self.schema.descriptions[self.value.name]

    @cached_property
    def rows(self) -> pd.DataFrame:
        return self.channel.latest()

    @cached_property
    def first_start(self) -> pd.Timestamp:
        """The start of the first row, even if its value is blank."""
        return pd.Timestamp(min(self.channel.first_start, self.rows["start"].min()), unit="s", tz="UTC")

    @cached_property
    def last_end(self) -> pd.Timestamp:
        return pd.Timestamp(self.rows["end"].max(), unit="s", tz="UTC")

    @cached_property
    def lengths(self) -> pd.Series:
        return self.rows["end"] - self.rows["start"]

    @cached_property
    def steps(self) -> list[int]:
        """The up to three interval lengths, in seconds, that over 2% of rows have. Commonest first."""
        lengths = self.lengths if self.lengths.any() else self.rows["start"].diff().dropna()
        shares = lengths.value_counts(normalize=True)
        return [int(step) for step in shares.index[: max(1, min(3, (shares > 0.02).sum()))]]

    @cached_property
    def total_kwh(self) -> float | None:
        return (
            float(self.rows["value"] @ self.lengths) / HOUR_SECONDS
            if self.channel.quantity == "power"
            else None
        )

    def overlaps(self, other: "ChannelSummary") -> bool:
        return self.last_end > other.first_start and other.last_end > self.first_start

    def contradicts(self, other: "ChannelSummary", share: float = DIFFERING) -> bool:
        """Whether over that share of the values differ by over 1% where the two overlap, as two meters do."""
        if not self.overlaps(other):
            return False
        both = self.rows.merge(other.rows, on="start").query("value_x != 0 or value_y != 0")
        differing = differ(both["value_x"].to_numpy(), both["value_y"].to_numpy())
        return (len(both) > 2 and differing.mean() > share) or (both["end_x"] != both["end_y"]).mean() > share
