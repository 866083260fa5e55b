"""A designed trajectory, and its file `trajectory.npz`."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib import metadata
from pathlib import Path
from typing import Any, Self

import numpy as np

from sparkling_core._support.arrays import FloatArray
from sparkling_core._support.display import html_table, sketch
from sparkling_core._support.memory import require_memory
from sparkling_core._support.model import Model
from sparkling_core._support.staging import staged
from sparkling_core.errors import InputError, error_context
from sparkling_core.protocol import Protocol
from sparkling_core.values.centre import CartesianCentre

FORMAT_VERSION = 1


class LevelHistory(Model):
    """How one level of one task converged."""

    task: str
    points: int
    #: The mean distance that the points moved in each step.
    movement_per_m: tuple[float, ...]


def package_versions() -> dict[str, str]:
    """Return the versions of the packages that decide a design's numbers."""
    return {name: metadata.version(name) for name in ("sparkling-mri", "numpy", "scipy", "numba")}


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Shots and the protocol they are for."""

    #: `(shots, steps + 1, dims)` in 1/m, on the edges of the gradient raster. It is a read-only copy. With several
    #: frames it has the shots of all, frame after frame.
    k: FloatArray
    #: What they were designed for, and what an export plays them in.
    protocol: Protocol
    #: How each level of the design converged.
    history: tuple[LevelHistory, ...] = ()
    #: The bound on `|k|` at the echo, in 1/m, for which the design expected the sequence to be timed.
    echo_reach: tuple[float, ...] | None = None
    #: Those of the packages that made it.
    versions: Mapping[str, str] = field(default_factory=package_versions)
    #: The largest share by which a shot had to shrink about its echo, to meet its constraints.
    shrinkage: float = 0.0
    #: The values that the design chose for options that were left open, such as `"density.cutoff"`; and under
    #: `"kept_starts"`, how many descents gave way to their initial shots.
    choices: Mapping[str, float] = field(default_factory=dict)
    #: Whether the shots cross k = 0 on Cartesian lines. It becomes false if `k` does not bear that out.
    has_cartesian_centre: bool = False
    #: Those `lines`, the time on them (`half_s`) and their `core_radius_per_m`, as `k` has them; or None.
    cartesian_centre: CartesianCentre | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        protocol, given = self.protocol, np.asarray(self.k)
        expected = (protocol.readout.frames * protocol.readout.shots, protocol.steps + 1, protocol.geometry.dims)
        if given.shape != expected:
            raise InputError(f"k has the shape {given.shape}, but its protocol needs {expected}.")
        if given.dtype.kind not in "fiu" or not np.isfinite(given).all():
            raise InputError("k has values that are not finite real numbers.")
        if self.echo_reach and (len(self.echo_reach) != expected[2] or not np.isfinite(self.echo_reach).all()):
            raise InputError(f"echo_reach should be {expected[2]} finite numbers.")
        if not 0 <= self.shrinkage <= 1:
            raise InputError("shrinkage should be a share, from 0 to 1.")
        k = np.array(given, np.float64, order="C")
        k.flags.writeable = False
        protocol, centre = protocol.oversampled(), None
        if protocol.geometry.dims == 3 and (self.has_cartesian_centre or _has_released_centre(protocol)):
            frames, raster_s = protocol.readout.frames, protocol.hardware.raster_s
            centre = CartesianCentre.measured(k, protocol.geometry, protocol.echo_index, frames, raster_s)
        vars(self).update(k=k, protocol=protocol, has_cartesian_centre=bool(centre), cartesian_centre=centre)

    def __repr__(self) -> str:
        return f"<Trajectory: {'; '.join(self._facts().values())}>"

    def _repr_html_(self) -> str:
        rows = [*self._facts().items(), ("k", f"{self.k.shape}, in 1/m")]
        picture, table = sketch(self.k, self.protocol.geometry.kmax), html_table("Trajectory", rows)
        return f'<div style="display:flex;flex-wrap:wrap;gap:1em;align-items:center">{picture}{table}</div>'

    def _facts(self) -> dict[str, str]:
        readout, geometry = self.protocol.readout, self.protocol.geometry
        matrix, fov = (" × ".join(f"{side:g}" for side in sides) for sides in (geometry.matrix, geometry.fov_mm))
        frames = f"{readout.frames} frames of " * (readout.frames > 1)
        return {
            "readout": f"{frames}{readout.shots} × {readout.duration_ms:g} ms, dwell {readout.dwell_us:g} µs",
            "image": f"{matrix} over {fov} mm",
            "hardware": self.protocol.hardware.name,
        }

    def frame(self, number: int) -> Self:
        """Return one frame as a trajectory of its own.

        Args:
            number: Counted from 0.
        """
        readout = self.protocol.readout
        if not 0 <= number < readout.frames:
            raise InputError(f"there is no frame {number}: they count from 0 to {readout.frames - 1}.")
        if readout.frames == 1:
            return self
        k = self.k[number * readout.shots : (number + 1) * readout.shots]
        return replace(self, k=k, protocol=self.protocol.replace({"readout.frames": 1}))

    def with_settings(self, overrides: Mapping[str, Any]) -> Self:
        """Return the same shots under a changed protocol.

        Args:
            overrides: Values by dotted keys, such as `{"sequence.te_ms": 25}`.

        Raises:
            InputError: If a key would need a new design.
        """
        protocol = self.protocol.replace(overrides)
        before, after = _designed_for(self.protocol), _designed_for(protocol)
        if changed := [key for key in before | after if before.get(key) != after.get(key)]:
            raise InputError(
                f"{changed[0]} needs a new design. What can change now is the hardware, the limits on gradient, "
                "slew and PNS, geometry.offset_mm, [sequence], [modules], [checks] and [export]."
            )
        return replace(self, protocol=protocol)

    def save(self, path: str | Path, *, force: bool = False) -> None:
        """Write the trajectory as an `.npz` file.

        Args:
            path: The file, which gets exactly that name.
            force: Replace an existing one.
        """
        path = Path(path)
        tables = self.protocol.model_dump(mode="json", exclude_none=True)
        description = {
            "format_version": FORMAT_VERSION,
            "protocol": tables | {"hardware": self.protocol.hardware.name},
            "hardware": tables["hardware"],
            "versions": dict(self.versions),
            "echo_reach_per_m": self.echo_reach,
            "shrinkage": self.shrinkage,
            "choices": dict(self.choices),
            "history": [level.model_dump() for level in self.history],
        }
        if centre := self.cartesian_centre:  # Its lines are the echo points of k.
            description["cartesian_centre"] = {"half_s": centre.half_s, "core_radius_per_m": centre.core_radius_per_m}
        with staged(path.parent, force=force, replaces=[path]) as scratch, (scratch / path.name).open("wb") as f:
            np.savez(f, k=self.k, metadata=json.dumps(description))

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a file written by `save`. It needs neither the plugins nor the profile of its design.

        Args:
            path: The `.npz` file, of this release or an earlier one.
        """
        with error_context(path):
            try:
                k, description = _read_npz(Path(path))
                if (version := description["format_version"]) != FORMAT_VERSION:
                    raise InputError(
                        f"has format {version}, and this release reads format {FORMAT_VERSION}.",
                        remedy="Upgrade sparkling-mri.",
                    )
                protocol = Protocol(**description["protocol"] | {"hardware": description["hardware"]})
                history = tuple(LevelHistory.parse(level) for level in description["history"])
                reach = description.get("echo_reach_per_m")
                versions, shrinkage = dict(description["versions"]), float(description.get("shrinkage", 0))
                choices = {key: float(value) for key, value in dict(description.get("choices", {})).items()}
                reach, has_centre = reach and tuple(map(float, reach)), "cartesian_centre" in description
                return cls(k, protocol, history, reach, versions, shrinkage, choices, has_centre)
            except OSError as error:
                raise InputError(f"cannot be read: {error.strerror or error}.") from error
            except KeyError as error:
                raise InputError(f"is not a sparkling-mri trajectory: {error.args[0]!r} is missing.") from error
            except _DAMAGE as error:
                raise InputError(f"is damaged, or not a sparkling-mri trajectory: {error}.") from error


def _has_released_centre(protocol: Protocol) -> bool:
    """The migration for files of earlier releases, and for their programs' `Trajectory(k, protocol)`.

    Those say that shots have a Cartesian centre in no other way than by this option of the strategy.
    """
    return bool(protocol.strategy.options.get("cartesian_centre"))


def _designed_for(protocol: Protocol) -> dict[str, Any]:
    """Return the keys that the shots depend on, and whose change an export's checks would not notice."""
    free: dict[str, Any] = dict.fromkeys(("sequence", "modules", "checks", "export"), True)
    tables = protocol.model_dump(exclude=free | {"limits": _CHECKED_LIMITS, "geometry": {"offset_mm"}})
    scanner = {"gradient_raster_us", "gamma_mhz_per_t", *(["forbidden_bands"] * protocol.limits.avoid_resonances)}
    tables["hardware"] = {key: tables["hardware"][key] for key in scanner}
    return {f"{name}.{key}": value for name, table in reversed(tables.items()) for key, value in table.items()}


_CHECKED_LIMITS = {"gradient_mt_per_m", "slew_t_per_m_per_s", "pns_percent", "per_axis"}
_DAMAGE = (ValueError, TypeError, EOFError, RuntimeError, MemoryError, zipfile.BadZipFile, zlib.error)


def _read_npz(path: Path) -> tuple[FloatArray, dict[str, Any]]:
    with zipfile.ZipFile(path) as archive:
        require_memory(2 * sum(member.file_size for member in archive.infolist()), "reading it")
        arrays = {}
        for name in ("metadata", "k"):
            if f"{name}.npy" not in archive.namelist():
                raise KeyError(name)
            with archive.open(f"{name}.npy") as member:
                arrays[name] = np.lib.format.read_array(member, allow_pickle=False)
    return arrays["k"], json.loads(arrays["metadata"].item())
