"""The things that an operator can ask for, each as the command that does it."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from energy_pipeline.ingest.additions import HAS_IT

UPLOAD, FILES = "upload", "files"  # in an action's folder, which is its commands' working directory
_UPLOADED = f"{UPLOAD}/{{file}}"
_PERIOD = "--series={series} --from={start} --to={end} --quantity={quantity}"
_CORRECTION = "{series} from {start} to {end}"
_CORRECT = f"correct {_PERIOD} --kwh={{kwh}} --value={{value}} --note={{note}}"
_FORGET = "forget --move-away"
_INVOICES = "invoices --month={month}"
_NO_MAIL = "(?m)^Mails: (?!.*would send)"
_ANNUAL = f"annual --year={{year}} --out={FILES}"


@dataclass(frozen=True)
class Kind:
    """`title` and `command` are filled from a form's fields. An option whose value is empty is left out."""

    title: str
    command: str = ""  # without the site; empty for what the portal does at once, and only logs
    page: str = "overview"  # where its result is seen
    then: Mapping[str, str] = field(default_factory=dict)  # what is offered once it is done: kinds and labels
    otherwise: Mapping[str, str] = field(default_factory=dict)  # and what if it fails
    futile: str = ""  # a pattern: with this in its output, there is nothing to offer
    needs_run: bool = False
    is_first: bool = True  # if not, it can only follow its preview
    as_previewed: str = ""  # for what cannot be undone: the preview that must still say the same

    @property
    def takes_file(self) -> bool:
        return _UPLOADED in self.command

    def titled(self, fields: Mapping[str, str]) -> str:
        return self.title.format_map(defaultdict(str, fields))

    def commands(self, fields: Mapping[str, str]) -> list[list[str]]:
        """A field ends an option or the upload's path, or follows --, so it cannot become an option."""
        filled = defaultdict(str, fields)
        words = [
            made
            for word in self.command.split()
            if (made := word.format_map(filled)) != word.partition("{")[0] or "{" not in word
        ]
        return [words, *([["run"]] if self.needs_run else [])]


_AFTER_CLOSING = {"preview_mails": "Preview the mails", "make_files": "Make the PDFs and bank files"}
KINDS = {
    "run": Kind("Run the pipeline", "run"),
    "preview_file": Kind(
        "Preview {file}",
        f"add {_UPLOADED} --source={{source}} --dry-run",
        "sources",
        {"add_file": "Accept this file"},
        futile=HAS_IT,
    ),
    "add_file": Kind(
        "Add {file}", f"add {_UPLOADED} --source={{source}}", "sources", needs_run=True, is_first=False
    ),
    "preview_forgetting": Kind(
        "Preview withdrawing {path}",
        f"{_FORGET} --dry-run -- {{path}}",
        "sources",
        {"forget": "Withdraw this file"},
    ),
    "forget": Kind("Withdraw {path}", f"{_FORGET} -- {{path}}", "sources", needs_run=True, is_first=False),
    "preview_correction": Kind(
        f"Preview correcting {_CORRECTION}",
        f"{_CORRECT} --dry-run",
        "series",
        {"correct": "Enter this correction"},
    ),
    "correct": Kind(f"Correct {_CORRECTION}", _CORRECT, "series", needs_run=True, is_first=False),
    "withdraw_correction": Kind(
        f"Withdraw the correction of {_CORRECTION}", f"correct {_PERIOD} --withdraw", "series", needs_run=True
    ),
    "preview_month": Kind(
        "Preview closing {month}",
        "close-month --month={month} --dry-run",
        "bills",
        {"close_month": "Close this month for good"},
        {"preview_forced": "Preview closing it in spite of this"},
    ),
    "close_month": Kind(
        "Close {month}",
        "close-month --month={month}",
        "bills",
        _AFTER_CLOSING,
        is_first=False,
        as_previewed="preview_month",
    ),
    "preview_forced": Kind(
        "Preview closing {month} in spite of refusals",
        "close-month --month={month} --force --dry-run",
        "bills",
        {"close_forced": "Close this month for good, in spite of the refusals"},
        is_first=False,
    ),
    "close_forced": Kind(
        "Close {month} in spite of refusals",
        "close-month --month={month} --force",
        "bills",
        _AFTER_CLOSING,
        is_first=False,
        as_previewed="preview_forced",
    ),
    "preview_mails": Kind(
        "Preview the mails of {month}",
        f"{_INVOICES} --dry-run",
        "bills",
        {"send_invoices": "Send them"},
        futile=_NO_MAIL,
    ),
    "send_invoices": Kind("Send the invoices of {month}", f"{_INVOICES} --send", "bills", is_first=False),
    "resend": Kind(
        "Send {member} the invoices of {month} again", f"{_INVOICES} --resend={{member}}", "bills"
    ),
    "arrived": Kind(
        "Note that {member} has the invoices of {month}", f"{_INVOICES} --arrived={{member}}", "bills"
    ),
    "make_files": Kind("Make the PDFs and bank files of {month}", f"{_INVOICES} --out={FILES}", "bills"),
    "preview_reissue": Kind(
        "Preview issuing {month} anew",
        f"{_INVOICES} --issue --dry-run",
        "bills",
        {"reissue": "Issue them"},
        futile="no document would differ",
    ),
    "reissue": Kind(
        "Issue {month} anew",
        f"{_INVOICES} --issue",
        "bills",
        _AFTER_CLOSING,
        is_first=False,
        as_previewed="preview_reissue",
    ),
    "withdraw_file": Kind(
        "Withdraw {name}, and make a new one", f"{_INVOICES} --withdraw={{name}} --out={FILES}", "bills"
    ),
    "preview_year": Kind(
        "Make the annual statements of {year}",
        f"{_ANNUAL} --dry-run",
        "bills",
        {"send_year": "Send each member theirs"},
        futile=_NO_MAIL,
    ),
    "send_year": Kind("Send the annual statements of {year}", f"{_ANNUAL} --send", "bills", is_first=False),
    "preview_bank": Kind(
        "Preview the bank's statement {file}",
        f"payments {_UPLOADED} --dry-run",
        "payments",
        {"book_bank": "Book these entries"},
    ),
    "book_bank": Kind(
        "Book the bank's statement {file}", f"payments {_UPLOADED}", "payments", is_first=False
    ),
    "accept_entry": Kind("Book entry {entry} as proposed", "payments --accept={entry}", "payments"),
    "assign_entry": Kind("Book entry {entry} on {target}", "payments --assign={entry}={target}", "payments"),
    "ignore_entry": Kind("Ignore entry {entry}", "payments --ignore={entry}", "payments"),
    "by_hand": Kind("Settle {number} by hand", "payments --by-hand={number}={amount}", "payments"),
    "preview_reminders": Kind(
        "Preview the reminders",
        f"payments --remind --out={FILES} --dry-run",
        "payments",
        {"remind": "Send them"},
        futile=_NO_MAIL,
    ),
    "remind": Kind("Send the reminders", "payments --remind", "payments", is_first=False),
    "acknowledge": Kind("Acknowledge {kind} of {subject}: {note}"),
    "invite": Kind("Invite {member}", page="members"),
    "reset": Kind("Reset the login of {member}", page="members"),
}
