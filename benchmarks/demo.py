"""How long the demo takes, from nothing to its report.

python -m benchmarks.demo
"""

import tempfile
from pathlib import Path

from benchmarks.commands import energy_pipeline

MAX_SECONDS = 90

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        cost = energy_pipeline("demo", Path(folder) / "demo")
    print(f"{cost}; target of {MAX_SECONDS} s: {'met' if cost.seconds < MAX_SECONDS else 'NOT met'}")
