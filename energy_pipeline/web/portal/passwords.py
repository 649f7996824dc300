"""Password rules and Argon2id hashing."""

import threading
import unicodedata
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError

from energy_pipeline.errors import InputError
from energy_pipeline.languages import translatable

MIN_LENGTH = 12
MAX_LENGTH = 200
MIN_DISTINCT_CHARACTERS = 5

_hasher = PasswordHasher()
_concurrent_hashes = threading.BoundedSemaphore(2)  # each hash takes 64 MB


def hash_password(password: str, name: str) -> str:
    """Hash a new password for the login `name`. Raises InputError if it is too short, long or simple."""
    if not MIN_LENGTH <= len(password) <= MAX_LENGTH:
        raise InputError(
            translatable("A password needs 12 to 200 characters. A few unrelated words work well.")
        )
    if len(set(password.casefold().replace(name.casefold(), "\0"))) < MIN_DISTINCT_CHARACTERS:
        raise InputError(translatable("That password is too easy to guess. A few unrelated words work well."))
    with _concurrent_hashes:
        return _hasher.hash(_normalised(password))


def verify_password(password: str, stored: str | None) -> bool:
    """With no stored hash, a dummy is checked, so that timing does not reveal which names exist."""
    with _concurrent_hashes:
        try:
            return _hasher.verify(stored or _dummy_hash(), _normalised(password)) and stored is not None
        except VerificationError:
            return False


@cache
def _dummy_hash() -> str:
    return _hasher.hash("")


def _normalised(password: str) -> str:
    """Keyboards differ in how they encode a letter like é."""
    return unicodedata.normalize("NFKC", password)
