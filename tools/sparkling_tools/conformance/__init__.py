"""One call that tells a plugin's author whether it keeps its interface's promises.

It fits in a test::

    def test_my_density():
        check_plugin(MyDensity(width=0.3))
"""

from collections.abc import Mapping
from typing import Any

from sparkling_core import InputError, Job, Protocol, Registry, SparklingError
from sparkling_core.designing.preflight import preflight
from sparkling_core.errors import PluginError
from sparkling_core.toolkit import Plugin
from sparkling_core.values.tables import CHOSEN, COLLECTIONS
from sparkling_tools.conformance import designing, hand_off, imaging, sequences
from sparkling_tools.conformance.trial import ConformanceError, Fixture, require

__all__ = ["ConformanceError", "check_plugin"]

#: What to try, by the kind of plugin, beyond what holds for every kind.
_TRIALS = designing.TRIALS | sequences.TRIALS | hand_off.TRIALS | imaging.TRIALS


def check_plugin(plugin: Plugin, overrides: Mapping[str, Any] | None = None, *, sample: Any = None) -> None:
    """Try a configured plugin on small 2D and 3D jobs. It may refuse one of them with `InputError`.

    Each job has 16 shots of 1.28 ms with the echo at 0.375 of that, and a matrix of 28 × 21, or 28 × 21 × 8.

    Args:
        plugin: An instance, of any kind.
        overrides: Changes to the jobs' protocols by dotted key, such as `{"readout.echo_fraction": 0}`.
        sample: For an importer: `sample(trajectory, path)` writes a trajectory in its format.

    Raises:
        ConformanceError: At the first promise that it breaks.
    """
    require(isinstance(plugin, Plugin), "pass an instance of the plugin, as in check_plugin(MyDensity()).")
    try:
        registry, options = Registry(type(plugin)), plugin.model_dump(mode="json")
        restored = type(plugin).parse(options)
        require(restored.model_dump() == plugin.model_dump(), "its options do not survive being stored as JSON.")
        require(type(plugin).__doc__, "it has no docstring for `sparkling list` to show.")
        registry.find(type(plugin), plugin.name)
        if plugin.kind == "strategy":
            require(getattr(plugin, "dims", None) in (2, 3), "it should state its axes, as dims = 2 or dims = 3.")
        refusals = []
        for dims in (2, 3):
            try:
                job = Job(_protocol(dims).replace({**_choosing(plugin, options), **(overrides or {})}), registry)
                preflight(job)
                if trial := _TRIALS.get(plugin.kind):
                    trial(plugin, Fixture(job, sample))
            except PluginError:
                raise
            except InputError as error:
                refusals.append(f"\n  {dims}D: {error}")
        complaint = "it takes neither the 2D nor the 3D job. If it needs another protocol, pass overrides."
        require(len(refusals) < 2, complaint + "".join(refusals))
    except (ConformanceError, SparklingError) as error:
        raise ConformanceError(f"{type(plugin).__name__}: {error}") from error


def _protocol(dims: int) -> Protocol:
    """Nothing here is square, so that swapped axes show."""
    return Protocol(
        hardware={"b0_t": 3, "gradient_mt_per_m": 40, "slew_t_per_m_per_s": 180},
        geometry={"fov_mm": [220, 180, 90][:dims], "matrix": [28, 21, 8][:dims]},
        readout={"shots": 16, "duration_ms": 1.28, "echo_fraction": 0.375},
        sequence={"dummy_scans": 0},
        optimizer={"steps": 5},
    )


def _choosing(plugin: Plugin, options: dict[str, Any]) -> dict[str, Any]:
    """Return the table by which a protocol chooses a plugin, if it does."""
    if plugin.kind in CHOSEN:
        return {plugin.kind: {"name": plugin.name, **options}}
    if plugin.kind == "pns":
        return {"hardware.pns": {"model": plugin.name, **options}}
    if plugin.kind == "sequence":
        given = plugin.model_dump(mode="json", exclude_unset=True)
        return {"sequence": {"type": plugin.name, "dummy_scans": 0, **given}}
    return {f"{table}.{plugin.name}": options for table, kind in COLLECTIONS.items() if kind == plugin.kind}
