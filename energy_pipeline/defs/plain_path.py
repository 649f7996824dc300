"""A path to the home folder that Dagster can use.

Dagster reads the path of dagster.yaml as a glob, and puts that of its databases into a URL. So under a folder
like `site [2024]` it would miss the file, and run with its defaults.
"""

import os
import re
import tempfile
from contextlib import suppress
from pathlib import Path

from energy_pipeline.errors import InputError
from energy_pipeline.hashing import digest

SPECIAL = re.compile(r"[\[*?%#]")


def plain_path(home: Path, folder: Path) -> str:
    """`folder`, which lies in `home`. If need be, the path goes through a link in the user's cache folder."""
    if not SPECIAL.search(str(folder)):
        return str(folder)
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for links in (
        Path(cache, "energy-pipeline"),
        Path(tempfile.gettempdir(), f"energy-pipeline-{os.getuid()}"),
    ):
        with suppress(OSError):
            links.mkdir(mode=0o700, parents=True, exist_ok=True)
            link = links / digest(str(home))
            if links.stat().st_uid == os.getuid() and not SPECIAL.search(str(link)):
                with suppress(FileExistsError):
                    link.symlink_to(home, target_is_directory=True)
                if link.resolve() == home.resolve():
                    return str(link / folder.relative_to(home))
    raise InputError(f"{home}: Dagster cannot use a path with any of [ * ? % # in it. Choose another --home.")
