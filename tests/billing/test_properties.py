"""Random communities, against a bill that is worked out here from the final readings."""

from collections import defaultdict
from decimal import ROUND_HALF_UP
from decimal import Decimal as D

import numpy as np
import pandas as pd
import pytest

from energy_pipeline.community.billing.margin import Margin
from tests.billing.club import MEMBERSHIP, Club

CENT = D("0.01")
TIMES = pd.date_range("2024-01-01", "2024-04-01", freq="h", inclusive="left", name="time")


def rounded(amount):
    return amount.quantize(CENT, ROUND_HALF_UP)


@pytest.mark.parametrize("seed", range(3))
def test_invoices_and_corrections_add_up_to_the_final_readings_bill(tmp_path, seed):
    random = np.random.default_rng(seed)
    buy, sell, own = (D(int(n)) / 10_000 for n in random.integers(500, 3000, 3))
    rates = {"ash": D("0.19"), "birch": D("0.19"), "roof": D("0.13")}
    readings = pd.DataFrame(
        random.gamma(2, [0.4, 0.9, 1.2], (len(TIMES), 3)).round(3), TIMES, ["a", "b", "roof"]
    )
    billing = {
        "buy": float(buy),
        "sell": float(sell),
        "vat": 0.19,
        "minimum": 100,
        "fees": [MEMBERSHIP | {"members": ["ash"]}],
    }
    club = Club(tmp_path).set({"birch": {"buy": own}, "roof": {"vat": "13%"}}, billing)
    for month in (1, 2, 3):  # before each closing, readings of every month change
        chosen = random.random(readings.shape) < 0.05
        readings = readings.mask(chosen, (readings * random.uniform(0.5, 1.5)).round(3))
        club.deliver(readings).run().close(month)

    need = readings.a + readings.b
    shared = np.minimum(need, readings.roof)
    kwh = pd.DataFrame(
        {"ash": shared * readings.a / need, "birch": shared * readings.b / need, "roof": shared}
    )
    expected = defaultdict(D)
    for _, month in kwh.groupby(TIMES.month).sum().iterrows():
        for member, price in {"ash": buy, "birch": own, "roof": -sell}.items():
            net = rounded(D(f"{month[member]:.3f}") * price) + 2 * (member == "ash")
            expected[member] += net + rounded(net * rates[member])
    assert dict(club.sql("select member, sum(total_amount) from out_invoices group by member")) == expected

    documents = club.documents()
    assert sum(each.kind == "correction" for each in documents) == 9
    lines = [line for each in documents for line in each.lines]
    assert all(
        line.amount == rounded(line.quantity * line.price) * (-1 if line.item == "supplied" else 1)
        for line in lines
        if not line.text
    )
    assert all(
        sum(part.net for part in each.vat_sums) == sum(line.amount for line in each.lines)
        for each in documents
    )

    margin = Margin.of(lines)
    assert margin.total == sum(each.net for each in documents)
    assert margin.from_prices + margin.from_quantities + margin.from_rounding + margin.fees == margin.total
    by_prices = kwh.ash.sum() * float(buy - sell) + kwh.birch.sum() * float(own - sell)
    assert float(margin.from_prices) == pytest.approx(by_prices, abs=0.007)
    assert (margin.from_quantities, margin.fees, abs(margin.from_rounding) <= D("0.05")) == (0, 6, True)
    # What is carried forward is neither lost nor asked for twice.
    last = {each.head.member: each.payment for each in documents}
    asked = {each.payment for each in documents if each.payment.method != "carried"} | {*last.values()}
    assert sum(payment.amount for payment in asked) == sum(expected.values())
