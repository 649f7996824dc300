"""Files as answers."""

import re
from pathlib import Path

from fastapi import HTTPException, Response

from energy_pipeline.community.billing import ledger
from energy_pipeline.community.billing.document import stored_documents
from energy_pipeline.community.billing.invoice_page import pdfs_of
from energy_pipeline.community.documents import TableRows, as_csv
from energy_pipeline.languages import translatable
from energy_pipeline.project import LEDGER

NO_INVOICE = translatable("There is no such document.")


def attachment(content: bytes, name: str, media_type: str) -> Response:
    plain = re.sub(r"[^A-Za-z0-9._-]+", "_", name)
    return Response(
        content, media_type=media_type, headers={"Content-Disposition": f'attachment; filename="{plain}"'}
    )


def csv(table: TableRows, name: str) -> Response:
    return attachment(as_csv(table), name, "text/csv")


def invoice(home: Path, number: str) -> Response:
    if (home / LEDGER).exists():
        with ledger.opened(home) as own:
            with own.reading() as books:
                found = stored_documents(books, "number = ?", number)
            for pdf in pdfs_of(own, found):
                return attachment(pdf, f"{number}.pdf", "application/pdf")
    raise HTTPException(404, NO_INVOICE)
