"""The Redis and PostgreSQL servers that the environment names. Their passwords go into no file or message."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from urllib.parse import urlsplit

from energy_pipeline.errors import InputError

REDIS = "ENERGY_PIPELINE_REDIS_URL"
POSTGRES = "ENERGY_PIPELINE_POSTGRES_URL"
EXAMPLES = {REDIS: "redis://:PASSWORD@HOST:6379/0", POSTGRES: "postgresql://USER:PASSWORD@HOST:5432/DATABASE"}
# SQLAlchemy's own choice is psycopg 3, but dagster-postgres brings and needs psycopg 2.
DRIVER = "postgresql+psycopg2"
SCHEMES = {REDIS: ("redis", "rediss"), POSTGRES: ("postgresql", "postgres", DRIVER)}
LIBRARIES = ("dagster_celery", "dagster_postgres", "redis")
TIMEOUT_SECONDS = 10


def are_named() -> bool:
    return any(os.environ.get(variable) for variable in EXAMPLES)


def url_in(variable: str) -> str:
    url = os.environ.get(variable, "").strip()
    if not url:
        raise InputError(
            f"{variable} is not set. Set it like {EXAMPLES[variable]}. "
            f"Several machines need both {REDIS} and {POSTGRES}, and one machine needs neither."
        )
    if not _is_well_formed(url, SCHEMES[variable]):
        raise InputError(
            f"{variable} is not an address like {EXAMPLES[variable]}. "
            "In a password, write @ as %40, / as %2F, ? as %3F, # as %23 and % as %25."
        )
    return url


def _is_well_formed(url: str, schemes: tuple[str, ...]) -> bool:
    """If not, a library might take a part of the password for the host, and show it."""
    try:
        parts = urlsplit(url)
        whole_password = url.count("@") == parts.netloc.count("@") <= 1
        return parts.scheme in schemes and bool(parts.hostname) and parts.port != 0 and whole_password
    except ValueError:
        return False


def check() -> None:
    """That the libraries are installed, and that both servers answer."""
    redis_url, postgres_url = url_in(REDIS), url_in(POSTGRES)
    if not all(map(find_spec, LIBRARIES)):
        raise InputError(
            'Several machines need the extra "cluster". In the folder of energy-pipeline\'s source, run  '
            f'pip install ".[cluster]"\nFor one machine, unset {REDIS} and {POSTGRES}.'
        )
    import psycopg2
    import redis

    with explaining(REDIS, redis.RedisError, ValueError, TypeError):
        redis.from_url(redis_url, socket_timeout=TIMEOUT_SECONDS).ping()
    _, separator, address = postgres_url.partition("://")
    with explaining(POSTGRES, psycopg2.Error):
        psycopg2.connect(f"postgresql{separator}{address}", connect_timeout=TIMEOUT_SECONDS).close()
    os.environ[POSTGRES] = f"{DRIVER}{separator}{address}"  # where Dagster reads it, here and in its children


@contextmanager
def explaining(variable: str, *faults: type[Exception]) -> Iterator[None]:
    """Turns those faults into a message that names the server."""
    try:
        yield
    except faults as error:
        parts = urlsplit(url_in(variable))
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        if parts.password:
            cause = cause.replace(parts.password, "…")
        raise InputError(
            f"{'Redis' if variable == REDIS else 'PostgreSQL'} at {parts.netloc.rpartition('@')[2]} "
            f"cannot be used: {cause}. See that it is running, and that {variable} is right."
        ) from None
