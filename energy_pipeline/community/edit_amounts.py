"""What edits of site.yaml alone would bill: a month with today's settings and the readings as billed."""

from datetime import date
from decimal import Decimal

from energy_pipeline.community import books
from energy_pipeline.community.edits import CAPACITY, REGISTER, STEP, ZONE, Edit
from energy_pipeline.community.intervals import PRICES
from energy_pipeline.site.settings import Site
from energy_pipeline.warehouse.database import Connection
from energy_pipeline.warehouse.sql_models import models

# The names hide the tables that the models read.
DIFFERENCES = """
    with community_intervals as (
        select present.* replace ({prices})
        from (from main.community_intervals where month = $month) as present
        left join (from closed_prices where month = $month) as billed using (starts_at)
    ),

    stg_billed_readings as (
        select member, series, starts_at, key, present.basis, is_export_register,
            $all_reread or series in $reread::varchar[]
                or (series in $resized::varchar[] and billed.basis = 'filled') as is_reread,
            sign * if(is_reread, present.kw, coalesce(billed.kw, present.kw)) * $hours as drawn_kwh,
            sign * coalesce(if(is_reread, null, billed.allocated_kw), present.allocated_kw) * $hours
                as allocated_kwh
        from ({present}) as present
        join community_intervals using (starts_at)
        left join ({billed}) as billed using (series, starts_at)
        where is_reread or billed.kw is not null or not exists (
            from closed_terms as terms
            where terms.month = $month and terms.series = present.series
                and day between first_day and last_day
        )
    ),

    out_sharing as ({out_sharing}),
    stg_priced_sharing as ({stg_priced_sharing}),
    out_statement_lines as ({out_statement_lines}),
    out_statements as ({out_statements})

    select member, total_amount from ({stg_corrections}) where month = $month
"""


def edit_amounts(db: Connection, site: Site, month: date, edits: list[Edit]) -> dict[str, Decimal]:
    """For each member whose figures the edits change, what they would pay on top of all that was billed."""
    settings = {edit.setting for edit in edits}
    clock = bool(settings & {ZONE, STEP})
    # Without an edit of the tariff, prices differ only by new spot price files.
    side = "present" if clock or any(setting.endswith(" price") for setting in settings) else "billed"
    query = DIFFERENCES.format(
        prices=", ".join(f"coalesce({side}.{name}, present.{name}) as {name}" for name in PRICES),
        present=books.present_readings(site, month),
        billed=books.billed_readings(db, site, month),
        **{model.name: model.sql for model in models()},
    )
    values = {
        "month": month,
        "hours": site.grid.hours,
        "all_reread": clock,
        "reread": [
            edit.series for edit in edits if edit.series and edit.setting not in (CAPACITY, "kind", REGISTER)
        ],
        "resized": [edit.series for edit in edits if edit.setting in (CAPACITY, "kind")],
    }
    return dict(db.execute(query, values).fetchall())
