"""Reads a bank's statement in the format camt.053 of ISO 20022, in any of its versions."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal, InvalidOperation

from energy_pipeline.community.billing.bank_entry import BankEntry, BankStatement
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.parsing.xml_tree import Element, parse_xml

NO_REFERENCE = ("NOTPROVIDED", "NONREF", "NOTAVAILABLE")
RETURN_CODES = ("UPDD", "RRTN", "PRDD", "RCDD")  # of the bank transaction's sub-family


def read_camt(name: str, data: bytes, currency: str, iban: str | None) -> BankStatement:
    root = parse_xml(name, data)
    if not (statements := list(root.all("stmt"))):
        raise InputError(
            f"{name}: this XML is no statement. Download it from the bank as camt.053, or as CSV."
        )
    entries, days, remarks = [], [], []
    for statement in statements:
        if iban and (account := _text(statement, "acct/id/iban")) not in ("", iban):
            remarks.append(
                f"{name} is of the account that ends in {account[-4:]}, which is not the issuer's."
            )
        booked = [
            entry
            for entry in _all(statement, "ntry")
            if (_text(entry, "sts/cd") or _text(entry, "sts")) in ("BOOK", "")
        ]
        own = [each for entry in booked for each in _entries(name, entry, currency)]
        balances = {_text(each, "tp/cdorprtry/cd"): each for each in _all(statement, "bal")}
        _check_balances(name, balances, own, currency)
        days += [_day(name, balances["CLBD"], "dt")] if "CLBD" in balances else []
        entries += own
    return BankStatement(
        entries, max([*days, *(entry.booked_on for entry in entries)], default=None), remarks
    )


def _check_balances(name: str, balances: dict[str, Element], entries: list[BankEntry], currency: str) -> None:
    opening, closing = balances.get("OPBD") or balances.get("PRCD"), balances.get("CLBD")
    if opening and closing:
        expected = _signed(name, opening, currency) + sum(entry.amount for entry in entries)
        if expected != (stated := _signed(name, closing, currency)):
            raise InputError(
                f"{name}, line {closing.line}: the opening balance and the entries come to {expected:.2f}, "
                f"and the closing balance is {stated:.2f}. Entries are missing: download the statement again."
            )


def _entries(name: str, entry: Element, currency: str) -> Iterator[BankEntry]:
    """A batch gives one for each payment if it lists them all, and otherwise one for the whole."""
    amount, details = _signed(name, entry, currency), _all(entry, "ntrydtls/txdtls")
    reference = _reference(entry, "acctsvcrref")
    whole = BankEntry(
        form="camt",
        booked_on=_day(name, entry, "bookgdt" if _all(entry, "bookgdt") else "valdt"),
        amount=amount,
        text=_text(entry, "addtlntryinf"),
        other_text=" ".join(_text(entry, f"ntrydtls/btch/{tag}") for tag in ("msgid", "pmtinfid")),
        bank_reference=reference,
        is_return=_text(entry, "rvslind") in ("true", "1") or entry.text_of("subfmlycd") in RETURN_CODES,
    )
    if len(details) == 1:
        yield _detailed(whole, details[0], amount, reference)
        return
    paths = ("amt", "amtdtls/txamt/amt", "amtdtls/instdamt/amt")
    found = [next((own for path in paths for own in _all(each, path)), None) for each in details]
    amounts = [_amount(name, own, currency).copy_sign(amount) for own in found if own]
    if len(amounts) < len(details) or sum(amounts) != amount:
        yield whole
        return
    for position, (each, part) in enumerate(zip(details, amounts, strict=True)):
        yield _detailed(
            whole.model_copy(update={"other_text": ""}), each, part, reference and f"{reference}/{position}"
        )


def _detailed(whole: BankEntry, details: Element, amount: Decimal, reference: str) -> BankEntry:
    is_return = whole.is_return or bool(_all(details, "rtrinf"))
    party = "dbtr" if (amount > 0) != is_return else "cdtr"  # a return keeps the roles of what it undoes
    texts = [
        each.text for path in ("rmtinf/strd/cdtrrefinf/ref", "rmtinf/ustrd") for each in _all(details, path)
    ]
    others = [whole.other_text, *(_text(details, f"refs/{tag}") for tag in ("msgid", "pmtinfid"))]
    given = {
        "amount": amount,
        "name": _text(details, f"rltdpties/{party}/pty/nm") or _text(details, f"rltdpties/{party}/nm"),
        "iban": _text(details, f"rltdpties/{party}acct/id/iban"),
        "text": " ".join(texts) or whole.text,
        "other_text": " ".join([*others, whole.text, _text(details, "addtltxinf")]).strip(),
        "end_to_end": _reference(details, "refs/endtoendid"),
        "bank_reference": reference or _reference(details, "refs/acctsvcrref"),
        "is_return": is_return,
    }
    return whole.model_copy(update=given)


def _all(element: Element, path: str) -> list[Element]:
    found = [element]
    for tag in path.split("/"):
        found = [child for each in found for child in each.children if child.tag == tag]
    return found


def _text(element: Element, path: str) -> str:
    return next((each.text for each in _all(element, path)), "")


def _reference(element: Element, path: str) -> str:
    return "" if (text := _text(element, path)).upper() in NO_REFERENCE else text


def _signed(name: str, element: Element, currency: str) -> Decimal:
    amounts, side = _all(element, "amt"), _text(element, "cdtdbtind")
    if not amounts or side not in ("CRDT", "DBIT"):
        raise InputError(f"{name}, line {element.line}: an amount or its direction is missing.")
    return _amount(name, amounts[0], currency) * (1 if side == "CRDT" else -1)


def _amount(name: str, element: Element, currency: str) -> Decimal:
    if (given := element.attributes.get("Ccy", currency)) != currency:
        raise InputError(
            f"{name}, line {element.line}: the account is in {given}, and the invoices in {currency}."
        )
    try:
        if (amount := Decimal(element.text)) == round(amount, 2) and 0 <= amount < 10**12:
            return round(amount, 2)
    except InvalidOperation:
        pass
    raise InputError(f'{name}, line {element.line}: "{element.text}" is not an amount.')


def _day(name: str, element: Element, tag: str) -> date:
    text = _text(element, f"{tag}/dt") or _text(element, f"{tag}/dttm")
    try:
        return date.fromisoformat(text[:10])
    except ValueError:
        raise InputError(f'{name}, line {element.line}: "{text}" is not the day of a booking.') from None
