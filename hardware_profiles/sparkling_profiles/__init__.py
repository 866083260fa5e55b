"""The built-in scanner profiles."""

from pathlib import Path

from sparkling_core import hookimpl


@hookimpl
def register_profiles() -> list[Path]:
    return sorted(Path(__file__).parent.glob("*.toml"))
