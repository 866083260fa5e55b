"""Every hook that a plugin can implement.

A plugin is a module, named under the entry-point group `sparkling`, with functions marked `@hookimpl`.
The built-in variants, profiles and presets use the same hooks.
"""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from sparkling_core.constraints import Rule
    from sparkling_core.grid import Sampling
    from sparkling_core.hand_off import Importer, ReconMethod
    from sparkling_core.interfaces import Backend, Density, Exporter, Initializer, Plugin, Projector, Strategy
    from sparkling_core.job import Job

GROUP = "sparkling"
#: It rises when the interfaces gain something; what exists keeps working. A plugin's module may set
#: `SPARKLING_API` to the version that it needs, and an older release then refuses it by name.
API_VERSION = 4

hookspec = pluggy.HookspecMarker(GROUP)
#: Marks a function of a plugin's module as an implementation of the hook of the same name.
hookimpl = pluggy.HookimplMarker(GROUP)


@hookspec
def register_densities() -> Iterable[type[Density]]:
    """Return classes that `[density]` can name."""
    return ()


@hookspec
def register_initializers() -> Iterable[type[Initializer]]:
    """Return classes that `[initializer]` can name."""
    return ()


@hookspec
def register_backends() -> Iterable[type[Backend]]:
    """Return classes that `[backend]` can name."""
    return ()


@hookspec
def register_projectors() -> Iterable[type[Projector]]:
    """Return classes that `[projector]` can name."""
    return ()


@hookspec
def register_strategies() -> Iterable[type[Strategy]]:
    """Return classes that `[strategy]` can name."""
    return ()


@hookspec
def register_exporters() -> Iterable[type[Exporter]]:
    """Return classes that `export` can name as its format."""
    return ()


@hookspec
def register_sequences() -> Iterable[type[Plugin]]:
    """Return subclasses of `sparkling_sequences.SequenceType`, which `sequence.type` can name."""
    return ()


@hookspec
def register_modules() -> Iterable[type[Plugin]]:
    """Return subclasses of `sparkling_sequences.ModulePlugin`, which a table `[modules.NAME]` adds to a sequence."""
    return ()


@hookspec
def register_checks() -> Iterable[type[Plugin]]:
    """Return subclasses of `sparkling_sequences.Check`. Each runs on every Pulseq file that is checked."""
    return ()


@hookspec
def register_pns_models() -> Iterable[type[Plugin]]:
    """Return subclasses of `sparkling_sequences.PnsPlugin`, which a profile's `pns.model` can name."""
    return ()


@hookspec
def register_importers() -> Iterable[type[Importer]]:
    """Return classes that `import` can name as its format, or pick by a file's suffix."""
    return ()


@hookspec
def register_recon_methods() -> Iterable[type[ReconMethod]]:
    """Return classes that `recon` and `sweep` can name as their method."""
    return ()


@hookspec
def register_coil_map_estimators() -> Iterable[type[Plugin]]:
    """Return subclasses of `sparkling_imaging.CoilMapEstimator`, which `recon` can name as its `coil_maps`."""
    return ()


@hookspec
def register_derived_images() -> Iterable[type[Plugin]]:
    """Return subclasses of `sparkling_imaging.DerivedImage`, which `recon` can `derive`."""
    return ()


@hookspec
def register_image_writers() -> Iterable[type[Plugin]]:
    """Return subclasses of `sparkling_imaging.ImageWriter`, which `recon` can name as its format."""
    return ()


@hookspec
def register_profiles() -> Iterable[Path]:
    """Return hardware profiles as TOML files. Each goes by its file's name, without `.toml`."""
    return ()


@hookspec
def register_presets() -> Iterable[Path]:
    """Return protocols as TOML files. Each goes by its file's name, without `.toml`."""
    return ()


@hookspec
def check_job(job: Job) -> None:
    """Refuse a design or an export before it starts.

    Args:
        job: In an export, `job.trajectory` is set; before a design it is None.

    Raises:
        InputError: To refuse it.
    """


@hookspec
def constrain_shots(job: Job, sampling: Sampling) -> Iterable[Rule]:
    """Add constraints beyond amplitude and slew, for the projector to enforce on every shot.

    It is called once for each number of axes that a job designs in.

    Args:
        job: The design.
        sampling: Its shots, at full resolution.

    Returns:
        Any number of `Vanishing` and `Stimulation`.
    """
    return ()
