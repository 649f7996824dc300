"""Argon2id hashes, and what a password must be."""

import threading
import unicodedata
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError

from energy_pipeline.errors import InputError

SHORTEST = 12
LONGEST = 200
FEWEST_DIFFERENT = 5

_hasher = PasswordHasher()
_at_once = threading.BoundedSemaphore(2)  # each hash takes 64 MB


def hashed(password: str, name: str) -> str:
    """The hash of a new password for the login `name`."""
    if not SHORTEST <= len(password) <= LONGEST:
        raise InputError(
            f"A password needs {SHORTEST} to {LONGEST} characters. A few unrelated words work well."
        )
    if len(set(password.casefold().replace(name.casefold(), "\0"))) < FEWEST_DIFFERENT:
        raise InputError("That password is too easy to guess. A few unrelated words work well.")
    with _at_once:
        return _hasher.hash(_normal(password))


def matches(password: str, stored: str | None) -> bool:
    """Takes as long with no stored hash, so that the time does not tell which names exist."""
    with _at_once:
        try:
            return _hasher.verify(stored or _decoy(), _normal(password)) and stored is not None
        except VerificationError:
            return False


@cache
def _decoy() -> str:
    return _hasher.hash("")


def _normal(password: str) -> str:
    """Keyboards differ in how they encode a letter like é."""
    return unicodedata.normalize("NFKC", password)
