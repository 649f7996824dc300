"""A month's review as text, for the operator who is about to close it."""

from collections.abc import Iterator, Sequence

from energy_pipeline.community.statements import NO_MONEY, Statement
from energy_pipeline.community.wording import money
from energy_pipeline.text_tables import aligned

HEADER = (
    "member",
    "kWh received",
    "kWh supplied",
    "estimated",
    "month",
    "corrections",
    "to settle",
    "own supplier, about",
)


def bill_lines(statements: Sequence[Statement]) -> list[str]:
    """A table of what each member settles with the community. A negative amount is paid to them."""
    return aligned([HEADER, *map(_row, statements)], "<>>>>>>>")


def correction_lines(statements: Sequence[Statement]) -> Iterator[str]:
    """Every correction that the statements carry, with its amount and causes."""
    for statement in statements:
        for correction in statement.corrections:
            amount = correction.community_amount
            paid = " (paid to them)" if amount and amount < 0 else ""
            about = f"{statement.member}, for {correction.month:%Y-%m}"
            grid = correction.grid_amount
            estimate = (
                f", and about {money(grid, statement.currency)} with their own supplier" if grid else ""
            )
            yield f"{about}: {money(amount, statement.currency)}{paid}{estimate}"
            yield from (f"  {cause.text}" for cause in correction.causes)


def _row(statement: Statement) -> tuple[str, ...]:
    own, share = statement.figures, statement.estimated_share
    corrected = sum((each.community_amount or NO_MONEY for each in statement.corrections), NO_MONEY)
    total = None if own.community_amount is None else own.community_amount + corrected
    return (
        statement.member,
        f"{own.received_kwh:.3f}",
        f"{own.supplied_kwh:.3f}",
        f"{share:.1%}" if share else "0%",
        *(
            money(amount, statement.currency)
            for amount in (own.community_amount, corrected, total, own.grid_amount)
        ),
    )
