"""A month's review as text, for the operator who is about to close it."""

from collections.abc import Iterator, Sequence

from energy_pipeline.community.statements import NO_MONEY, Statement
from energy_pipeline.community.wording import money
from energy_pipeline.text_tables import aligned

HEADER = ("member", "used kWh", "generated kWh", "estimated", "month", "corrections", "to pay")


def bill_lines(statements: Sequence[Statement]) -> list[str]:
    """A table of what each member is billed. A negative amount is paid to them."""
    return aligned([HEADER, *map(_row, statements)], "<>>>>>>")


def correction_lines(statements: Sequence[Statement]) -> Iterator[str]:
    """Every correction that the statements carry, with its amount and causes."""
    for statement in statements:
        for correction in statement.corrections:
            amount = correction.total_amount
            refund = " (a refund)" if amount and amount < 0 else ""
            about = f"{statement.member}, for {correction.month:%Y-%m}"
            yield f"{about}: {money(amount, statement.currency)}{refund}"
            yield from (f"  {cause.text}" for cause in correction.causes)


def _row(statement: Statement) -> tuple[str, ...]:
    own, share = statement.figures, statement.estimated_share
    corrected = sum((correction.total_amount or NO_MONEY for correction in statement.corrections), NO_MONEY)
    return (
        statement.member,
        f"{own.demand_kwh:.3f}",
        f"{own.generation_kwh:.3f}",
        f"{share:.1%}" if share else "0%",
        *(
            money(amount, statement.currency)
            for amount in (own.total_amount, corrected, statement.amount_due)
        ),
    )
