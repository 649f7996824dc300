"""Pages as PDF, through Typst. Each text is passed as data, so users' text stays text."""

import io
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, date, datetime, time
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Any, Literal

from energy_pipeline.community.billing.document import Letterhead, Party

TEMPLATE = Path(__file__).with_name("templates") / "page.typ"
Cell = str | tuple[str, ...]  # a text, or one with smaller lines below it
Facts = Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Text:
    text: str
    kind: Literal["text", "note", "heading"] = "text"


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    sums: Facts = ()  # the last is the total
    texts: int = 1  # how many columns are text, before those of numbers
    kind: Literal["table"] = "table"


@dataclass(frozen=True)
class Panel:
    title: str
    facts: Facts = ()
    texts: Sequence[str] = ()
    qr: str | None = None  # as SVG
    qr_text: str = ""
    kind: Literal["panel"] = "panel"


Part = Text | Table | Panel


def print_page(
    head: Letterhead,
    title: str,
    number: str,
    day: date,
    facts: Facts,
    parts: Sequence[Part],
    *,
    is_letter: bool = True,
) -> bytes:
    _, issuer = head.spoken, address_lines(head, head.issuer)
    accounts = [
        head.issuer.vat_id and _("VAT id {number}", number=head.issuer.vat_id),
        head.iban and f"IBAN {in_fours(head.iban)}",
        head.bic and f"BIC {head.bic}",
    ]
    data = {
        "language": head.language,
        "title": title,
        "number": number,
        "issuer": [*issuer[:1], " · ".join(issuer[1:]), *filter(None, [head.email])],
        "sender": " · ".join(issuer[:3]),
        "recipient": address_lines(head, head.recipient) if is_letter else [],
        "facts": [(_("Date"), _.day(day)), *facts],
        "parts": [asdict(part) for part in parts],
        "footer": [" · ".join(filter(None, [head.issuer.name, *accounts])), *filter(None, [head.footer])],
    }
    made_at = datetime.combine(day, time(), UTC)
    return _compiler().compile(sys_inputs={"data": json.dumps(data)}, format="pdf", timestamp=made_at)


def address_lines(head: Letterhead, party: Party) -> list[str]:
    """A last line that is a country's code is written out."""
    lines = party.address.split("\n") if party.address else []
    if len(lines) > 1:
        lines[-1] = (
            head.spoken.locale.territories.get(lines[-1], lines[-1]) if lines[-1].isalpha() else lines[-1]
        )
    return [party.name, *lines]


def in_fours(number: str) -> str:
    return "\N{NO-BREAK SPACE}".join(number[i : i + 4] for i in range(0, len(number), 4))


def payment_code(head: Letterhead, amount: Decimal, reference: str) -> str | None:
    """The European Payments Council's QR code for a transfer, as SVG. It is for euros alone."""
    from segno import helpers

    if not (head.iban and head.currency == "EUR"):
        return None
    name = head.issuer.name.encode()[:140].decode(errors="ignore")[:70]
    code = helpers.make_epc_qr(name, head.iban, amount, reference=reference, bic=head.bic, encoding="utf-8")
    code.save(svg := io.BytesIO(), kind="svg", light="white", omitsize=True)
    return svg.getvalue().decode()


@cache
def _compiler() -> Any:
    """Typst brings its font. The system's serve only for letters which that lacks."""
    import typst

    return typst.Compiler(TEMPLATE, root=TEMPLATE.parent)
