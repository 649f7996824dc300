"""How a call of the Python API reports: doubts as warnings, and mistakes as errors that are ValueErrors."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from energy_pipeline.errors import ArgumentError, FullDiskError, InputError

CALLER = 4  # frames up from the warning: `reporting`, contextlib, the public function, and its caller


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


@contextmanager
def warning_of_logs() -> Iterator[None]:
    """Makes a Python warning of each warning that a run logs. Dagster keeps those from the terminal."""
    log, collector = logging.getLogger("energy_pipeline"), _Collector()
    log.addHandler(collector)
    try:
        yield
    finally:
        log.removeHandler(collector)
    for message in dict.fromkeys(collector.messages):
        warnings.warn(message, UserWarning, stacklevel=CALLER - 1)


@contextmanager
def reporting() -> Iterator[list[str]]:
    """A list for doubts, each of which becomes a warning when the block ends. Use it in a public function."""
    doubts: list[str] = []
    # With no handler, Python would print the pipeline's log lines, which repeat the doubts.
    log, handler = logging.getLogger("energy_pipeline"), logging.NullHandler()
    log.addHandler(handler)
    try:
        # scikit-learn swaps the warning filters while it works. Done in several threads at once, that can
        # leave "ignore" in force for good, so the caller's filters are put back here.
        with warnings.catch_warnings():
            yield doubts
    except (ArgumentError, FullDiskError):
        raise
    except InputError as error:
        raise ArgumentError(str(error)) from error.__cause__
    finally:
        log.removeHandler(handler)
    for doubt in dict.fromkeys(doubts):
        warnings.warn(doubt, UserWarning, stacklevel=CALLER)
