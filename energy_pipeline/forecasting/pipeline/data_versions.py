"""For each month, a hash of the data that its models and its forecasts can depend on.

They come from stored hashes, so they are cheap, and they err on the side of changing.
"""

from collections import defaultdict
from dataclasses import dataclass

from energy_pipeline.forecasting.pipeline.refits import RefitSchedule
from energy_pipeline.hashing import digest
from energy_pipeline.site.clock import Month
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.changes import READINGS, ROWS_DIGEST, month_digests
from energy_pipeline.warehouse.database import Connection

# Grouped by quarter-hour first, because converting each row to local time would take seconds.
BY_MONTH = f"""
    select date_trunc('month', timezone(?, to_timestamp(quarter * 900)))::date, sum(hashed::hugeint)::varchar
    from (
        select epoch_us({{known}}) // 900000000 as quarter, {ROWS_DIGEST} as hashed
        from {{table}} as each_row where quarter is not null group by quarter
    )
    group by all
"""
KNOWN_FROM = {"core_weather": "coalesce(known_at, starts_at)", "core_stops": "announced_at"}


@dataclass(frozen=True)
class DataVersions:
    refits: RefitSchedule
    hashes: dict[Month, list[str]]  # of the readings, weather and stops that became known in each month

    @classmethod
    def read(cls, db: Connection, site: Site) -> "DataVersions":
        found = [(month, stamp.digest) for month, stamp in month_digests(db, READINGS).items()]
        for table, known in KNOWN_FROM.items():
            found += db.execute(BY_MONTH.format(table=table, known=known), [site.timezone]).fetchall()
        hashes = defaultdict(list)
        for day, hashed in found:
            hashes[Month(day.year, day.month)].append(hashed)
        return cls(RefitSchedule.read(db, site), dict(sorted(hashes.items())))

    def for_training(self, month: Month) -> str:
        """With `retrain` or a young series, a month's later cutoffs also see its own readings."""
        forecasts = self.refits.site.forecasts
        retrains = any(own.retrain or self.refits.of_month(name, month) for name, own in forecasts.items())
        return self.for_forecasts(month if retrains else month + -1)

    def for_forecasts(self, month: Month) -> str:
        return digest([hashes for earlier, hashes in self.hashes.items() if earlier <= month])
