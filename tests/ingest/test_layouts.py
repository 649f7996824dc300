"""Whatever an export's cut and layout, `init` counts the right energy or says what is in doubt."""

import pytest

from tests.ingest.buildings import ZONE
from tests.ingest.drafting import net_kwh, run
from tests.ingest.layouts import made_up_export

SEEDS = range(120)


def test_the_energy_is_right_or_there_is_a_message(tmp_path):
    right = 0
    for seed in SEEDS:
        export, folder = made_up_export(seed), tmp_path / str(seed)
        folder.mkdir()
        (folder / "export").write_bytes(export.content)
        result = run(
            "init", folder, "--timezone", ZONE, *["--unit", "kWh"] * ("kWh, clutter" in export.about)
        )
        is_right = not result.exit_code and net_kwh(folder) == pytest.approx(
            export.net_kwh, abs=export.gross_kwh / 100
        )
        assert is_right or result.exit_code or "Warning" in result.stderr, f"seed {seed}: {export.about}"
        right += is_right
    assert right >= 0.97 * len(SEEDS)  # a reader that doubted everything would pass the rest
