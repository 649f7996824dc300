"""How long the demo takes, from nothing to its report.

python -m benchmarks.demo
"""

import tempfile
from pathlib import Path

from benchmarks.commands import energy_pipeline

MOST_SECONDS = 90

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        cost = energy_pipeline("demo", Path(folder) / "demo")
    print(f"{cost}; target of {MOST_SECONDS} s: {'met' if cost.seconds < MOST_SECONDS else 'NOT met'}")
