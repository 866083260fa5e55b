import os
from pathlib import Path

import pypulseq  # noqa: F401 - With it loaded, a small run starts no other process, whichever test comes first.
import pytest
from click.testing import CliRunner
from hypothesis import settings

from sparkling_tools.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
# Workers that compile the same formula into one folder read each other's unfinished files.
if worker := os.environ.get("PYTEST_XDIST_WORKER"):
    os.environ["KEOPS_CACHE_FOLDER"] = str(Path.home() / ".cache" / f"keops-{worker}")


@pytest.fixture
def sparkling(tmp_path, monkeypatch):
    """Runs the command line in an empty folder, and asserts its exit status."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, status=0):
        result = CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke


@pytest.fixture
def public_data():
    """The folder with the public reference data, which is not part of the project."""
    if not (folder := os.environ.get("SPARKLING_DATA")) or not Path(folder).is_dir():
        pytest.skip("SPARKLING_DATA does not name the folder with the public reference data")
    return Path(folder).resolve()
