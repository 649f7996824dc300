"""Reads a bank's CSV or workbook, by the words that banks have for its columns."""

import re
from decimal import Decimal

from energy_pipeline.community.billing.bank_entry import BankEntry, BankStatement
from energy_pipeline.errors import InputError
from energy_pipeline.typed_tables import header_key, read_typed_table
from energy_pipeline.typed_values import DayReader, read_number

# Patterns for whole headers as `header_key` writes them. Of several columns of days, the first pattern's
# counts.
DAY = (
    "buchung(stag|sdatum)?|booking(date|day)?|booked(on)?|(posting|transaction|completed)date|date(d?operation|comptable)",
    "date|datum|day",
    "valuta(datum)?|wertstellung|valuedate|datedevaleur",
)
COLUMNS = {
    "amount": "(betrag|amount|montant|umsatz|bedrag)(in)?([a-z]{3})?",
    "in": "(credit|haben|gutschrift|eingang|moneyin|paidin)(amount|eur|euros)?",
    "out": "(debit|soll|belastung|ausgang|moneyout|paidout)(amount|eur|euros)?",
    "side": "sollhaben(kennzeichen)?|sh|debitcredit|creditdebit|cdtdbtind|afbij",
    "currency": "wahrung|waehrung|currency|devise",
    "name": "(name|nom)(zahlungsbeteiligter)?|partner(name)?|counterparty(name)?|payer|payee|auftraggeber.*|"
    "beguns?tigter.*|beguenstigter.*|empfanger|zahlungspflichtiger",
    "text": "verwendungszweck.*|(payment)?reference|zahlungsreferenz|description|libelle|communication|"
    "purpose|memo|text|details|remittance.*|umsatztext|mitteilung(en)?",
    "end_to_end": "endtoend.*|kundenreferenz",
    "status": "status|info|state",
}
PENDING = re.compile(r"(?i)vorgemerkt|pending|en attente|declined|reverted")
BALANCE = re.compile(
    r"(?i)(anfangs|end)saldo|kontostand|(opening|closing) balance|^(total|summe|saldo|solde)\b"
)
RETURN = re.compile(r"(?i)r(ü|ue|u)ck(lastschrift|belastung|buchung)|retoure|\breturn|rejet|impay|storno")
MONEY_OUT = ("s", "d", "soll", "debit", "dbit", "af")
IBAN = re.compile(r"[A-Z]{2}\d\d[A-Z0-9]{11,30}")


def read_bank_csv(name: str, data: bytes, currency: str, own_iban: str | None) -> BankStatement:
    table = read_typed_table(name, data, lambda keys: _day_column(keys) is not None and _has_amounts(keys))
    if table is None:
        raise InputError(
            f'{name}: no row names a column of days and one of amounts. Name them "date" and "amount", or '
            "download the statement as camt.053."
        )
    keys = list(map(header_key, table.header))
    at = {
        role: [i for i, key in enumerate(keys) if re.fullmatch(pattern, key)]
        for role, pattern in COLUMNS.items()
    }
    day_at = _day_column(keys) or 0
    days, entries = DayReader.of(row[day_at] for row in table.rows.values()), []
    for number, row in table.rows.items():
        cells = {role: [row[i] for i in own if row[i]] for role, own in at.items()}
        if any(map(PENDING.search, [*cells["status"], row[day_at]])) or _is_balance(row, cells):
            continue
        try:
            if any(row[len(keys) :]):
                raise ValueError("it has more cells than the header.")
            if other := {*cells["currency"][:1]} - {currency, "€"}:
                raise ValueError(f"the amount is in {other.pop()}, and the invoices are in {currency}.")
            booked_on, amount = days.read(row[day_at]), _amount(cells)
        except ValueError as error:
            raise InputError(f"{name}, row {number}: {error}") from None
        ibans = (text for cell in row if IBAN.fullmatch(text := cell.replace(" ", "")) and _is_iban(text))
        entry = BankEntry(
            form="csv",
            booked_on=booked_on,
            amount=amount,
            name=" ".join(cells["name"]),
            iban=next((text for text in ibans if text != own_iban), ""),
            text=" ".join(cells["text"]),
            other_text=" | ".join(cell for cell in row if cell and cell not in cells["text"]),
            end_to_end=" ".join(cells["end_to_end"]),
            is_return=any(map(RETURN.search, row)),
        )
        entries += [entry] * bool(amount)
    return BankStatement(entries, max((entry.booked_on for entry in entries), default=None))


def _day_column(keys: list[str]) -> int | None:
    return next((i for pattern in DAY for i, key in enumerate(keys) if re.fullmatch(pattern, key)), None)


def _has_amounts(keys: list[str]) -> bool:
    return any(re.fullmatch(COLUMNS[role], key) for key in keys for role in ("amount", "in"))


def _is_balance(row: list[str], cells: dict[str, list[str]]) -> bool:
    """A row with a balance or a total, or a remark below the table."""
    has_amount = cells["amount"] or cells["in"] or cells["out"]
    return (not cells["name"] and any(map(BALANCE.match, row))) or (
        not has_amount and sum(map(bool, row)) < 3
    )


def _amount(cells: dict[str, list[str]]) -> Decimal:
    given = {
        role: read_number(own[0], is_money=True) for role in ("amount", "in", "out") if (own := cells[role])
    }
    if not given:
        raise ValueError("the amount is missing.")
    amount = (
        given["amount"]
        if "amount" in given
        else abs(given.get("in", Decimal(0))) - abs(given.get("out", Decimal(0)))
    )
    if amount != round(amount, 2):
        raise ValueError(f"{amount} is not an amount of money.")
    return round(-abs(amount) if "".join(cells["side"]).lower() in MONEY_OUT else amount, 2)


def _is_iban(text: str) -> bool:
    from stdnum import iban

    return iban.is_valid(text)
