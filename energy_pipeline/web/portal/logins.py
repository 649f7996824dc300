"""Logins and their credentials: passwords, invitations, sessions and API tokens."""

import fnmatch
import hashlib
import json
import secrets
import sqlite3
import time
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal

from energy_pipeline.errors import InputError, suggest
from energy_pipeline.languages import translatable
from energy_pipeline.project import LOGINS
from energy_pipeline.web.portal import passwords
from energy_pipeline.web.portal.store import Store

Kind = Literal["invitation", "session", "token"]

INVITATION_LIFETIME = timedelta(days=7)
SESSION_LIFETIME = timedelta(days=30)
RECOVERY_LIFETIME, RECOVERY, MAX_RECOVERIES = timedelta(hours=1), "recovery", 3  # links at one time
MAX_TOKENS = 10
TOO_MANY_TOKENS = translatable("A login can have 10 tokens. Revoke one on its account page first.")

# Failed attempts allowed within the window. The first limit is the tightest, so that
# someone guessing from one address does not lock a member out at their own.
RATE_LIMIT_WINDOW = timedelta(minutes=15)
MAX_FOR_NAME_AT_ADDRESS, MAX_FOR_NAME, MAX_AT_ADDRESS = 5, 25, 25


class TooManyAttempts(Exception):
    def __str__(self) -> str:
        return translatable("Too many failed attempts. Try again in 15 minutes.")


@dataclass(frozen=True)
class Login:
    name: str  # a member's is their name in site.yaml
    operator: bool
    # Of the token or session by which it was authenticated:
    secret_id: int | None = field(default=None, compare=False)
    writes: tuple[str, ...] | None = field(
        default=None, compare=False
    )  # it may write these, and read nothing

    def may_write(self, series: str) -> bool:
        return self.operator and any(
            series == name or fnmatch.fnmatchcase(series, name) for name in self.writes or ["*"]
        )


@dataclass(frozen=True)
class Token:
    id: str
    label: str
    made_at: datetime


def hash_secret(secret: str) -> str:
    """SHA-256. Secrets are long and random, so a fast hash is enough to make a stolen file useless."""
    return hashlib.sha256(secret.encode()).hexdigest()


class Logins:
    def __init__(self, home: Path, clock: Callable[[], float] = time.time) -> None:
        self.store, self.clock = Store(home / LOGINS), clock

    def close(self) -> None:
        self.store.close()

    def authenticate(self, kind: Kind, secret: str) -> Login | None:
        """The login that a secret of this kind belongs to, or None if it is unknown or has expired."""
        found = self.store.rows(
            """select name, operator, id, writes from secrets join logins using (name)
            where digest = ? and kind = ? and coalesce(expires_at > ?, true)""",
            hash_secret(secret),
            kind,
            self.clock(),
        )
        if not found:
            return None
        [(name, operator, number, writes)] = found
        return Login(name, bool(operator), number, tuple(json.loads(writes)) if writes else None)

    def states(self) -> dict[Login, str]:
        """Every login, as active, invited or expired."""
        rows = self.store.rows(
            """select name, operator, case
                when password_hash is not null then 'active'
                when name in (select name from secrets where kind = 'invitation' and expires_at > ?)
                    then 'invited'
                else 'expired' end
            from logins order by operator desc, name""",
            self.clock(),
        )
        return {Login(name, bool(operator)): state for name, operator, state in rows}

    def invite(self, login: Login, lifetime: timedelta = INVITATION_LIFETIME) -> str:
        """Create the login if needed, and return an invitation's secret. Earlier ones stop working."""
        with self.store.transaction() as db:
            db.execute("insert or ignore into logins values (?, ?, null)", (login.name, login.operator))
            query = "select operator, password_hash from logins where name = ?"
            operator, password = db.execute(query, (login.name,)).fetchone()
            if operator != login.operator:
                role = "an operator" if operator else "a member"
                raise InputError(
                    f'"{login.name}" is the login of {role}. Remove it first, or use another name.'
                )
            if password:
                raise InputError(f'"{login.name}" already has a login. For a new password, use  reset.')
            db.execute("delete from secrets where name = ? and kind = 'invitation'", (login.name,))
            return self._issue_secret(db, "invitation", login.name, lifetime)

    def reset(self, name: str, lifetime: timedelta = INVITATION_LIFETIME) -> str:
        """Revoke the password and every session and token. Returns the secret of a new invitation."""
        with self.store.transaction() as db:
            _require(db, name)
            _set_password(db, name, None)
            self._end_secrets(db, name)
            return self._issue_secret(db, "invitation", name, lifetime)

    def recover(self, name: str) -> str | None:
        """A link's secret for a member with a login, unless they have several. All stays until it is used."""
        with self.store.transaction() as db:
            query = """select count(*) from secrets
                where name = ? and label = ? and kind = 'invitation' and expires_at > ?"""
            [(open_links,)] = db.execute(query, (name, RECOVERY, self.clock()))
            is_member = db.execute("select 1 from logins where name = ? and not operator", (name,)).fetchone()
            if not is_member or open_links >= MAX_RECOVERIES:
                return None
            return self._issue_secret(db, "invitation", name, RECOVERY_LIFETIME, RECOVERY)

    def count_request(self, address: str) -> None:
        """For a link by mail. Raises TooManyAttempts, whichever names that address has asked for."""
        self._count_attempt(f"{RECOVERY} {address}", f"{RECOVERY} {address}")

    def has_password(self, name: str) -> bool:
        return bool(
            self.store.rows("select 1 from logins where name = ? and password_hash is not null", name)
        )

    def language(self, name: str) -> str | None:
        """The one that they have chosen."""
        return next(
            (code for (code,) in self.store.rows("select language from preferences where name = ?", name)),
            None,
        )

    def set_language(self, name: str, code: str | None) -> None:
        with self.store.transaction() as db:
            _prefer(db, name, "language", code)

    def tokens_ended_at(self, name: str) -> datetime | None:
        """When a reset ended their tokens, if they have made none since."""
        found = self.store.rows("select tokens_ended_at from preferences where name = ?", name)
        return next((datetime.fromtimestamp(at, UTC) for (at,) in found if at), None)

    def remove(self, name: str) -> None:
        """Delete the login, with its sessions, tokens and visits."""
        with self.store.transaction() as db:
            _require(db, name)
            db.execute("delete from logins where name = ?", (name,))

    def accept(self, invitation: str, password: str) -> str | None:
        """Set the password and return a session's secret, or None if the invitation is not valid."""
        if (login := self.authenticate("invitation", invitation)) is None:
            return None
        hashed = passwords.hash_password(password, login.name)
        with self.store.transaction() as db:
            if not db.execute("delete from secrets where digest = ?", (hash_secret(invitation),)).rowcount:
                return None  # used or withdrawn while the password was being hashed
            if db.execute("select password_hash from logins where name = ?", (login.name,)).fetchone()[0]:
                self._end_secrets(db, login.name)  # someone else may have had the old one
            _set_password(db, login.name, hashed)
            return self._issue_secret(db, "session", login.name, SESSION_LIFETIME)

    def log_in(self, name: str, password: str, address: str, new_password: str | None = None) -> str | None:
        """Return a new session's secret, or None if the password is wrong. Raises TooManyAttempts.

        `address` is the client's IP address. A `new_password` replaces the old one, and ends all other
        sessions.
        """
        self._count_attempt(folded := _folded(name), address)
        name = self.spelt(name)
        query = "select password_hash from logins where name = ?"
        stored = next((row[0] for row in self.store.rows(query, name)), None)
        if not passwords.verify_password(password, stored):
            return None
        self.store.rows(
            "delete from attempts where name = ? and address = ?", hash_secret(folded), hash_secret(address)
        )
        hashed = None if new_password is None else passwords.hash_password(new_password, name)
        with self.store.transaction() as db:
            if db.execute(query, (name,)).fetchone() != (stored,):
                return None  # reset or removed while the password was being checked
            if hashed:
                _set_password(db, name, hashed)
            return self._issue_secret(db, "session", name, SESSION_LIFETIME)

    def log_out(self, session: str) -> None:
        with self.store.transaction() as db:
            db.execute("delete from secrets where digest = ? and kind = 'session'", (hash_secret(session),))

    def tokens(self, name: str) -> list[Token]:
        query = "select id, label, made_at from secrets where name = ? and kind = 'token' order by id"
        rows = self.store.rows(query, name)
        return [Token(str(number), label, datetime.fromtimestamp(made, UTC)) for number, label, made in rows]

    def make_token(self, name: str, label: str, writes: Sequence[str] = ()) -> str:
        """Return a new API token. Only its hash is stored, so it cannot be shown again.

        With `writes`, which are series or patterns of them, it can send their readings and do nothing else.
        """
        with self.store.transaction() as db:
            _require(db, name)
            if writes:
                return self._issue_write_token(db, name, label, writes)
            query = "select count(*) from secrets where name = ? and kind = 'token' and writes is null"
            if db.execute(query, (name,)).fetchone()[0] >= MAX_TOKENS:
                raise InputError(TOO_MANY_TOKENS)
            db.execute("update preferences set tokens_ended_at = null where name = ?", (name,))
            return self._issue_secret(db, "token", name, None, label)

    def revoke_token(self, name: str, token_id: str) -> None:
        with self.store.transaction() as db:
            db.execute("delete from secrets where id = ? and name = ? and kind = 'token'", (token_id, name))

    def spelt(self, name: str) -> str:
        """The login's own spelling of a name that may be typed in another case, as phones do."""
        names = [own for (own,) in self.store.rows("select name from logins")]
        alike = [own for own in names if _folded(own) == _folded(name)]
        return alike[0] if len(alike) == 1 else name

    def _end_secrets(self, db: sqlite3.Connection, name: str) -> None:
        if db.execute("delete from secrets where name = ? and kind = 'token'", (name,)).rowcount:
            _prefer(db, name, "tokens_ended_at", self.clock())
        db.execute("delete from secrets where name = ?", (name,))

    def _issue_write_token(self, db: sqlite3.Connection, name: str, label: str, writes: Sequence[str]) -> str:
        if not db.execute("select operator from logins where name = ?", (name,)).fetchone()[0]:
            raise InputError(f'"{name}" is a member. A token that writes belongs to an operator\'s login.')
        secret = self._issue_secret(db, "token", name, None, label)
        db.execute(
            "update secrets set writes = ? where digest = ?", (json.dumps(list(writes)), hash_secret(secret))
        )
        return secret

    def _issue_secret(
        self, db: sqlite3.Connection, kind: Kind, name: str, lifetime: timedelta | None, label: str = ""
    ) -> str:
        secret, now = secrets.token_urlsafe(32), self.clock()
        expires_at = None if lifetime is None else now + lifetime.total_seconds()
        db.execute("delete from secrets where expires_at <= ?", (now,))
        row = (hash_secret(secret), kind, name, label, now, expires_at)
        db.execute("insert into secrets values (null, ?, ?, ?, ?, ?, ?, null)", row)
        return secret

    def _count_attempt(self, name: str, address: str) -> None:
        """Record an attempt as failed before checking it, so that concurrent attempts are all counted."""
        attempt = {"name": hash_secret(name), "address": hash_secret(address), "now": self.clock()}
        with self.store.transaction(durable=False) as db:
            db.execute(
                "delete from attempts where made_at <= ?", (self.clock() - RATE_LIMIT_WINDOW.total_seconds(),)
            )
            both, for_name, at_address = db.execute(
                """select total(name = :name and address = :address), total(name = :name),
                total(address = :address) from attempts""",
                attempt,
            ).fetchone()
            if both >= MAX_FOR_NAME_AT_ADDRESS or for_name >= MAX_FOR_NAME or at_address >= MAX_AT_ADDRESS:
                raise TooManyAttempts
            db.execute("insert into attempts values (:name, :address, :now)", attempt)


def _require(db: sqlite3.Connection, name: str) -> None:
    if not db.execute("select 1 from logins where name = ?", (name,)).fetchone():
        names = [row[0] for row in db.execute("select name from logins")]
        raise InputError(
            f'"{name}" has no login. {suggest(name, names) if names else "No one is invited yet."}'
        )


def _set_password(db: sqlite3.Connection, name: str, hashed: str | None) -> None:
    db.execute("update logins set password_hash = ? where name = ?", (hashed, name))
    db.execute("delete from secrets where name = ? and kind != 'token'", (name,))
    db.execute("delete from attempts where name = ?", (hash_secret(_folded(name)),))


def _prefer(db: sqlite3.Connection, name: str, column: str, value: object) -> None:
    query = f"insert into preferences (name, {column}) values (?, ?) on conflict do update set {column} = ?2"
    db.execute(query, (name, value))


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()
