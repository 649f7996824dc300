"""What the community keeps between what members pay and are paid, and where each cent of it comes from."""

from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Self

from energy_pipeline.community.billing.document import NOTHING, Line
from energy_pipeline.community.lines import cents


@dataclass(frozen=True)
class Margin:
    """Amounts are net. `total` is the sum of the last four."""

    sold_kwh: Decimal
    bought_kwh: Decimal
    sold: Decimal
    bought: Decimal
    from_prices: (
        Decimal  # the mean price for taking less that for supplying, on the energy that is on both sides
    )
    from_quantities: Decimal  # of the energy that is on one side only, as an allocation may have it
    from_rounding: Decimal
    fees: Decimal

    @classmethod
    def of(cls, lines: Iterable[Line]) -> Self:
        kwh, billed, exact = (dict.fromkeys(("received", "supplied", "fee"), NOTHING) for _ in range(3))
        for line in lines:
            sign = -1 if line.item == "supplied" else 1
            kwh[line.item] += line.quantity
            billed[line.item] += sign * line.amount
            exact[line.item] += (
                sign * line.amount if line.is_mean or not line.price else line.quantity * line.price
            )
        sold_kwh, bought_kwh = kwh["received"], kwh["supplied"]
        larger = "received" if abs(sold_kwh) > abs(bought_kwh) else "supplied"
        one_sided = (sold_kwh - bought_kwh) * exact[larger] / kwh[larger] if kwh[larger] else NOTHING
        from_prices = cents(exact["received"] - exact["supplied"] - one_sided)
        rounding = billed["received"] - billed["supplied"] - from_prices - cents(one_sided)
        amounts = billed["received"], billed["supplied"], from_prices, cents(one_sided), rounding
        return cls(sold_kwh, bought_kwh, *amounts, billed["fee"])

    @property
    def total(self) -> Decimal:
        return self.sold - self.bought + self.fees
