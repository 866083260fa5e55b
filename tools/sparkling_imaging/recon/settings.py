"""The choices of a reconstruction."""

import warnings
from typing import Any

from pydantic import Field

from sparkling_core import InputError, ReconMethod, Registry, SparklingWarning
from sparkling_core._support.model import Model, tidy_keys
from sparkling_core.registry import installed
from sparkling_core.tables import PluginName


class ReconSettings(Model):
    """How samples become an image. The defaults need no tuning.

    `Reconstructor` uses only `method`, `iterations`, `regularisation` and `options`, and `score` also `pool`.
    """

    method: PluginName = Field(default="cs", description="cs (compressed sensing), cg-sense, gridding, or a plugin's.")
    iterations: int | None = Field(default=None, ge=1, le=10_000, description="Default: 40 for cs, 10 for cg-sense.")
    regularisation: float = Field(
        default=3e-3,
        ge=0,
        le=1,
        description="λ of cs over the image's bright end. Unless set, it follows a known noise.",
    )
    options: dict[str, Any] = Field(default={}, description="The method's own keys. They win over the two above.")
    virtual_coils: int | None = Field(
        default=None,
        ge=1,
        description="Compress to this many coils. Default: keep all that fit in 4 GB, and at least 8.",
    )
    prewhiten: bool = Field(default=True, description="Decorrelate the coils' noise, if the file has noise scans.")
    reference_scan: bool = Field(
        default=True, description="Take sensitivities and field map from a reference scan, if there is one."
    )
    concomitant: bool | None = Field(
        default=None,
        description="Correct for the concomitant field. Default: in a scan with a reference scan or an offset.",
    )
    pool: int = Field(default=1, ge=1, le=65_536, description="Successive repetitions that make one image.")
    inversion_model: bool = Field(default=True, description="Follow the contrast along an inversion train, to TI.")

    def __hash__(self) -> int:
        return hash(self.model_dump_json())

    @property
    def rounds(self) -> int:
        """The number of iterations that a built-in method runs."""
        return self.iterations or int(self.options.get("iterations", 40 if self.method == "cs" else 10))

    def plugin(self, registry: Registry | None = None) -> ReconMethod:
        """Return the reconstruction method with its options.

        Args:
            registry: The plugins. Default: the installed ones.

        Raises:
            InputError: The method is unknown or not installed, or an option does not suit it.
        """
        method = (registry or installed()).find(ReconMethod, self.method)
        if missing := method.missing():
            raise InputError(f"the reconstruction method {method.name!r} {missing}")
        short = self.model_dump(include={"iterations", "regularisation"}, exclude_unset=True, exclude_none=True)
        taken = {key: value for key, value in short.items() if key in method.known_keys()}
        if idle := sorted(short.keys() - taken.keys()):
            message = f"The method {method.name!r} has no use for {' or '.join(idle)}."
            warnings.warn(message, SparklingWarning, stacklevel=1)
        return method.parse(taken | tidy_keys(self.options), table=method.name)


DEFAULT_SETTINGS = ReconSettings()
