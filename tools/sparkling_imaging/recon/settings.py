"""The choices of a reconstruction."""

from collections.abc import Iterable
from typing import Any, TypeVar

from pydantic import Field

from sparkling_core import InputError, ReconMethod, Registry
from sparkling_core._support.model import Model, tidy_keys
from sparkling_core.errors import warn
from sparkling_core.registry import installed
from sparkling_core.toolkit import Plugin, suggest
from sparkling_core.values.tables import PluginName
from sparkling_imaging.calibration.estimator import CoilMapEstimator

P = TypeVar("P", bound=Plugin)


class ReconSettings(Model):
    """How samples become an image. The defaults need no tuning.

    `Reconstructor` uses only `method`, `iterations`, `regularisation`, `coil_maps` and `options`. `score` also uses
    `pool`, and `virtual_coils` for a protocol's own array.
    """

    method: PluginName = Field(
        default="cs",
        description="cs, temporal-tv, cg-sense, gridding, or a plugin's. Unless set, echoes get cs-echoes.",
    )
    iterations: int | None = Field(
        default=None, ge=1, le=10_000, description="Default: cs stops when it has converged, by 40; 10 for cg-sense."
    )
    regularisation: float = Field(
        default=3e-3,
        ge=0,
        le=1,
        description="λ of cs over the image's bright end. Unless set, it follows a known noise.",
    )
    options: dict[str, Any] = Field(
        default={},
        description="The method's own keys, which win over the two above; and as NAME.KEY, those of other plugins.",
    )
    virtual_coils: int | None = Field(
        default=None,
        ge=1,
        description="Compress to this many coils. Default: all, unless the scan is large.",
    )
    prewhiten: bool = Field(default=True, description="Decorrelate the coils' noise, if the file has noise scans.")
    screening: bool = Field(default=True, description="Leave out spikes, empty readouts and dead coils.")
    reference_scan: bool = Field(
        default=True, description="Take sensitivities and field map from a reference scan, if there is one."
    )
    concomitant: bool | None = Field(
        default=None,
        description="Correct for the concomitant field. Default: in a scan with a reference scan or an offset.",
    )
    pool: int = Field(default=1, ge=1, le=65_536, description="Successive repetitions that make one image.")
    inversion_model: bool = Field(default=True, description="Follow the contrast along an inversion train, to TI.")
    coil_maps: PluginName | None = Field(
        default=None, description="How the coils' sensitivities are estimated. Default: espirit; for a score, low-pass."
    )

    self_navigation: bool = Field(
        default=True, description="Correct each shot for the head's pose and the field, if the shots allow it."
    )

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    @property
    def rounds(self) -> int:
        """The most iterations that a built-in method runs."""
        return self.iterations or int(
            self.options.get("iterations", 40 if self.method in ("cs", "cs-echoes", "temporal-tv") else 10)
        )

    def plugin(self, registry: Registry | None = None) -> ReconMethod:
        """Return the reconstruction method with its options.

        Args:
            registry: The plugins. Default: the installed ones.

        Raises:
            InputError: The method is unknown or not installed, or an option does not suit it.
        """
        method = _found(ReconMethod, self.method, registry)
        short = self.model_dump(include={"iterations", "regularisation"}, exclude_unset=True, exclude_none=True)
        taken = {key: value for key, value in short.items() if key in method.known_keys()}
        if idle := sorted(short.keys() - taken.keys()):
            warn(f"The method {method.name!r} has no use for {' or '.join(idle)}.")
        own = {key: value for key, value in tidy_keys(self.options).items() if "." not in key}
        return method.parse(taken | own | _options_of(method, self), table=method.name)


def configured(interface: type[P], name: str, settings: ReconSettings, registry: Registry | None) -> P:
    """Return a plugin with those of the settings' options that go by its name."""
    found = _found(interface, name, registry)
    return found.parse(_options_of(found, settings), table=found.name)


def estimator_of(settings: ReconSettings, registry: Registry | None) -> CoilMapEstimator:
    return configured(CoilMapEstimator, settings.coil_maps or "espirit", settings, registry)


def as_in_papers(settings: ReconSettings) -> ReconSettings:
    """Return the settings with the papers' coil maps and penalty, where they name none."""
    named = settings.method != "cs" or {"penalty", "cs.penalty"} & tidy_keys(settings.options).keys()
    options = settings.options if named else settings.options | {"penalty": "wavelets"}
    return settings.model_copy(update={"coil_maps": settings.coil_maps or "low-pass", "options": options})


def require_used(settings: ReconSettings, plugins: Iterable[Plugin]) -> None:
    """Refuse an option NAME.KEY that none of these plugins gets."""
    names = {plugin.name for plugin in plugins}
    for key in tidy_keys(settings.options):
        if "." in key and (owner := key.partition(".")[0]) not in names:
            raise InputError(f"the option {key} is for {owner!r}, which is not in use.", remedy=suggest(owner, names))


def _options_of(plugin: type[Plugin], settings: ReconSettings) -> dict[str, Any]:
    options = ((key.partition("."), value) for key, value in tidy_keys(settings.options).items())
    return {key: value for (owner, _, key), value in options if key and owner == plugin.name}


def _found(interface: type[P], name: str, registry: Registry | None) -> type[P]:
    found = (registry or installed()).find(interface, name)
    if missing := found.missing():
        raise InputError(f"the plugin {found.name!r} {missing}")
    return found


DEFAULT_SETTINGS = ReconSettings()
