"""Every hook that a plugin can implement.

A plugin is a module, named under the entry-point group `sparkling`, with functions marked `@hookimpl`.
The built-in variants, profiles and presets use the same hooks.
"""

# A specification has no body.
# mypy: disable-error-code="empty-body"

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import pluggy

from sparkling_core.plugin import Job, Plugin
from sparkling_core.values.constraints import Rule
from sparkling_core.values.grid import Sampling

GROUP = "sparkling"
#: It rises when the interfaces gain something; what exists keeps working. A plugin's module may set
#: `SPARKLING_API` to the version that it needs, and an older release then refuses it by name.
API_VERSION = 4

hookspec = pluggy.HookspecMarker(GROUP)
#: Marks a function of a plugin's module as an implementation of the hook of the same name.
hookimpl = pluggy.HookimplMarker(GROUP)


@hookspec
def register_densities() -> Iterable[type[Plugin]]:
    """Return subclasses of `Density`, which `[density]` can name."""


@hookspec
def register_initializers() -> Iterable[type[Plugin]]:
    """Return subclasses of `Initializer`, which `[initializer]` can name."""


@hookspec
def register_backends() -> Iterable[type[Plugin]]:
    """Return subclasses of `Backend`, which `[backend]` can name."""


@hookspec
def register_projectors() -> Iterable[type[Plugin]]:
    """Return subclasses of `Projector`, which `[projector]` can name."""


@hookspec
def register_strategies() -> Iterable[type[Plugin]]:
    """Return subclasses of `Strategy`, which `[strategy]` can name."""


@hookspec
def register_optimizer_methods() -> Iterable[type[Plugin]]:
    """Return subclasses of `OptimizerMethod`, which `optimizer.method` can name."""


@hookspec
def register_refiners() -> Iterable[type[Plugin]]:
    """Return subclasses of `Refiner`, which `[refiner]` can name."""


@hookspec
def register_exporters() -> Iterable[type[Plugin]]:
    """Return subclasses of `Exporter`, which `export` can name as its format."""


@hookspec
def register_sequences() -> Iterable[type[Plugin]]:
    """Return subclasses of `sparkling_sequences.SequenceType`, which `sequence.type` can name."""


@hookspec
def register_modules() -> Iterable[type[Plugin]]:
    """Return subclasses of `sparkling_sequences.ModulePlugin`, which a table `[modules.NAME]` adds to a sequence."""


@hookspec
def register_checks() -> Iterable[type[Plugin]]:
    """Return subclasses of `sparkling_sequences.Check`. Each runs on every Pulseq file that is checked."""


@hookspec
def register_pns_models() -> Iterable[type[Plugin]]:
    """Return subclasses of `sparkling_sequences.PnsPlugin`, which a profile's `pns.model` can name."""


@hookspec
def register_importers() -> Iterable[type[Plugin]]:
    """Return subclasses of `Importer`, which `import` can name as its format, or pick by a file's suffix."""


@hookspec
def register_recon_methods() -> Iterable[type[Plugin]]:
    """Return subclasses of `ReconMethod`, which `recon` and `sweep` can name as their method."""


@hookspec
def register_coil_map_estimators() -> Iterable[type[Plugin]]:
    """Return subclasses of `sparkling_imaging.CoilMapEstimator`, which `recon` can name as its `coil_maps`."""


@hookspec
def register_derived_images() -> Iterable[type[Plugin]]:
    """Return subclasses of `sparkling_imaging.DerivedImage`, which `recon` can `derive`."""


@hookspec
def register_image_writers() -> Iterable[type[Plugin]]:
    """Return subclasses of `sparkling_imaging.ImageWriter`, which `recon` can name as its format."""


@hookspec
def register_profiles() -> Iterable[Path]:
    """Return hardware profiles as TOML files. Each goes by its file's name, without `.toml`."""


@hookspec
def register_presets() -> Iterable[Path]:
    """Return protocols as TOML files. Each goes by its file's name, without `.toml`."""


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
        Any number of `EqualityConstraint` and `Stimulation`.
    """
