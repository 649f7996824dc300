"""How a call of the Python API reports: doubts as warnings, and mistakes as errors that are ValueErrors."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from energy_pipeline.errors import ArgumentError, FullDiskError, InputError

CALLER = 4  # frames up from the warning: `reporting`, contextlib, the public function, and its caller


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
