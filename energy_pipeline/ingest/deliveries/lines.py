"""On which line a file now has a row that an earlier content gave.

A stored row keeps the line on which it was delivered, since that settles its rank.
"""

from energy_pipeline.warehouse.database import Connection

_REWRITTEN = "select file_id, first_version as rewritten_in from scope where not (grown or tail_only)"
# Lines that have moved by the same distance make one stretch. A file that kept no row gets a row of nulls.
_SHIFTS = f"""
    from ({_REWRITTEN}) left join (
        select file_id, version, line_now - line as shift, min(line) as first_line, max(line) as last_line
        from (
            select file_id, version, own.line, min(matches.line) as line_now,
                own.line - dense_rank() over (
                    partition by file_id, version, line_now - own.line order by own.line
                ) as stretch
            from own join matches using (row_id) group by file_id, version, own.line
        )
        group by file_id, version, shift, stretch
    ) using (file_id)
"""
_CURRENT = """
    select rows.* replace (
        if(rows.version < rewritten_in, delivered_line + (
            select min(shift) from raw_line_shifts as moved
            where moved.file_id = rows.file_id and moved.version = rows.version
                and delivered_line between first_line and last_line
        ), delivered_line) as line
    )
    from {rows} as rows
    left join (select file_id, max(rewritten_in) as rewritten_in from raw_line_shifts group by all)
        using (file_id)
"""


def note_shifts(db: Connection) -> None:
    """For the rewritten files in `scope`, from their stored rows `own` and those rows' `matches`."""
    db.execute(f"""
        delete from raw_line_shifts as earlier using ({_REWRITTEN}) as now
        where earlier.file_id = now.file_id and earlier.rewritten_in != now.rewritten_in;
        insert into raw_line_shifts by name {_SHIFTS}""")


def with_current_lines(rows: str) -> str:
    """SQL that sets `line` from `file_id`, `version` and `delivered_line`: null if the row has gone."""
    return _CURRENT.format(rows=rows)
