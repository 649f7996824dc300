import sys

import pytest


@pytest.fixture
def install(tmp_path_factory, monkeypatch):
    """Puts a package on the path as pip would: its module, and a dist-info folder with its entry points."""
    modules = set()

    def install(package, source, entries, version="1.0", requires=()):
        folder = tmp_path_factory.mktemp(package)
        (folder / f"{package}.py").write_text(source)
        (info := folder / f"{package}-{version}.dist-info").mkdir()
        fields = [f"Name: {package}", f"Version: {version}", *(f"Requires-Dist: {name}" for name in requires)]
        (info / "METADATA").write_text("\n".join(["Metadata-Version: 2.1", *fields, ""]))
        lines = [f"{name} = {target}" for name, target in entries.items()]
        (info / "entry_points.txt").write_text("\n".join(["[energy_pipeline.models]", *lines, ""]))
        monkeypatch.syspath_prepend(folder)
        modules.add(package)

    yield install
    for name in modules:
        sys.modules.pop(name, None)
