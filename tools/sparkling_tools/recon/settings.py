"""The choices of a reconstruction."""

from typing import Literal

from pydantic import Field

from sparkling_core.model import Model


class ReconSettings(Model):
    """How samples become an image. The defaults need no tuning."""

    method: Literal["cs", "cg-sense", "gridding"] = Field(default="cs", description="cs is compressed sensing.")
    iterations: int | None = Field(default=None, ge=1, le=10_000, description="Default: 40 for cs, 10 for cg-sense.")
    regularisation: float = Field(
        default=3e-3, ge=0, le=1, description="λ of cs, as a fraction of the gridded image's bright end."
    )
    virtual_coils: int | None = Field(default=None, ge=1, description="Compress to this many coils. Default: keep all.")
    prewhiten: bool = Field(default=True, description="Decorrelate the coils' noise, if the file has noise scans.")

    @property
    def rounds(self) -> int:
        """The iterations that the method runs."""
        return self.iterations or (40 if self.method == "cs" else 10)


DEFAULT_SETTINGS = ReconSettings()
