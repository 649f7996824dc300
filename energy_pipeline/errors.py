"""The one error that users are meant to read."""

import difflib
from collections.abc import Iterable


class InputError(Exception):
    """Something the operator can mend. The message names the place, the cause and the way out."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or lists them when none is near."""
    names = sorted(choices)
    by_folded = {name.casefold(): name for name in names}
    if near := difflib.get_close_matches(word.casefold(), by_folded, n=1):
        return f'Did you mean "{by_folded[near[0]]}"?'
    if not names:
        return "There is none to choose from."
    return f"Choose from: {', '.join(names[:20])}{', …' if len(names) > 20 else ''}."
