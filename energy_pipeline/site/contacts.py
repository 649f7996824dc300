"""Names, addresses and the numbers of banks and tax offices, each checked as it is read."""

import re
import unicodedata
from decimal import Decimal
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator

from energy_pipeline.typed_values import read_share

REVERSE_CHARGE = "reverse charge"
LANGUAGES = {
    "en": ("english", "englisch", "anglais"),
    "de": ("german", "deutsch", "allemand"),
    "fr": ("french", "französisch", "français", "francais"),
}
MAIL_ADDRESS = re.compile(r"[\w!#$%&'*+/=?^`{|}~-]+(\.[\w!#$%&'*+/=?^`{|}~-]+)*@[\w-]+(\.[\w-]+)*", re.ASCII)
MANDATE = re.compile(r"[A-Za-z0-9/?:().,'+ -]{1,35}")
MAX_ADDRESS_LINES = 6


def _one_line(text: str) -> str:
    line = " ".join(text.split())
    if not line or len(line) > 500 or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in line):
        raise ValueError("give a line of plain text, of up to 500 characters.")
    return line


def _address(text: str) -> str:
    """With a line break between its lines, which may be given with commas."""
    lines = [
        _one_line(line) for line in re.split(r"\n" if "\n" in text.strip() else ",", text) if line.strip()
    ]
    if not 0 < len(lines) <= MAX_ADDRESS_LINES or max(map(len, lines)) > 100:
        raise ValueError(f"an address has up to {MAX_ADDRESS_LINES} lines of up to 100 characters.")
    return "\n".join(lines)


def _iban(text: str) -> str:
    from stdnum import iban

    number = iban.compact("".join(text.upper().split()).removeprefix("IBAN").lstrip(":"))
    if not iban.is_valid(number):  # an error's text reaches logs and the webhook
        raise ValueError(
            f'the one that ends in "{number[-4:]}" is no valid IBAN. Check it for a typing error.'
        )
    return number


def _bic(text: str) -> str:
    from stdnum import bic

    if not bic.is_valid(text):
        raise ValueError(f'"{text}" is no valid BIC. Check it, or leave it out.')
    return bic.compact(text)


def _vat_id(text: str) -> str:
    from stdnum import vatin

    if not vatin.is_valid(text):
        raise ValueError(f'"{text}" is no valid VAT id. Check it, and begin it with its country, like ATU.')
    return vatin.compact(text)


def _creditor_id(text: str) -> str:
    from stdnum.eu import at_02

    if not at_02.is_valid(text):
        raise ValueError(f'"{text}" is no valid SEPA creditor id. Check it for a typing error.')
    return at_02.compact(text)


def _mandate(text: str) -> str:
    if not MANDATE.fullmatch(text):
        raise ValueError(
            f'"{text}" cannot name a mandate. Banks take up to 35 plain letters, digits and - / .'
        )
    return text


def mail_address(text: str) -> str:
    """The address alone, also from `Name <address>`."""
    bare = re.sub(r"^mailto:|^[^<>\n]*<|>$", "", text.strip())
    local, _, domain = bare.rpartition("@")
    try:
        address = f"{local}@{domain.encode('idna').decode()}"
    except UnicodeError:
        address = ""
    if not MAIL_ADDRESS.fullmatch(address) or len(address) > 254:
        raise ValueError(f"{text!r} is not a mail address.")
    return address


def _mail_addresses(given: Any) -> Any:
    return [part for part in re.split(r"[;,]", given) if part.strip()] if isinstance(given, str) else given


def _language(given: Any) -> str:
    word = re.sub(r"[-_]\w\w$", "", str(given).strip().lower())
    for code, names in LANGUAGES.items():
        if word in (code, *names):
            return code
    raise ValueError(f'"{given}" is not among the languages {", ".join(LANGUAGES)}.')


def _rate(given: Any) -> Decimal:
    rate = read_share(str(given).strip())
    if not 0 <= rate < 1:
        raise ValueError(f"{given} is not a rate of VAT. Write 20% as 0.20 or 20%.")
    return rate.normalize()


def _rate_or_reverse_charge(given: Any) -> Decimal | str:
    return REVERSE_CHARGE if re.fullmatch(r"(?i)reverse.?charge", str(given).strip()) else _rate(given)


OneLine = Annotated[str, AfterValidator(_one_line)]
Address = Annotated[str, AfterValidator(_address)]
Iban = Annotated[str, AfterValidator(_iban)]
Bic = Annotated[str, AfterValidator(_bic)]
VatId = Annotated[str, AfterValidator(_vat_id)]
CreditorId = Annotated[str, AfterValidator(_creditor_id)]
Mandate = Annotated[str, AfterValidator(_mandate)]
MailAddress = Annotated[str, AfterValidator(mail_address)]
MailAddresses = Annotated[tuple[MailAddress, ...], BeforeValidator(_mail_addresses)]
LanguageCode = Annotated[str, BeforeValidator(_language)]
Rate = Annotated[Decimal, BeforeValidator(_rate)]
SuppliersRate = Annotated[Decimal | Literal["reverse charge"], BeforeValidator(_rate_or_reverse_charge)]
