"""A reconstruction that joins echoes, written with public names only."""

import numpy as np
from pydantic import Field

from sparkling_mri import InputError, Series, SeriesMethod, Wavelets, fista, hookimpl

SPARKLING_API = 4


class JointEchoes(SeriesMethod):
    """Compressed sensing of all echoes at once. With the field's phase taken off, they have a low rank."""

    name = "joint-echoes"
    rank: int = Field(2, ge=1, description="How many curves describe the decays.")
    regularisation: float = Field(3e-3, ge=0, description="Of the wavelets, over the image's bright end.")
    iterations: int = Field(40, ge=1, description="Of FISTA.")

    def solve(self, series: Series) -> np.ndarray:
        te_s, field_hz = series.echo_times_s, series.field_hz
        if te_s is None or field_hz is None:
            raise InputError("joint-echoes needs the echo times and a field map, as a reference scan gives one.")
        decays = np.exp(-np.outer(te_s, np.linspace(5, 60, 20)))  # R2* in 1/s
        curves = np.linalg.svd(decays)[0][:, : self.rank].astype(np.float32)
        phase = np.exp(-2j * np.pi * np.multiply.outer(te_s, field_hz)).astype(np.complex64)
        wavelets = Wavelets(self.regularisation * np.quantile(abs(series.gridded), 0.999), field_hz.ndim)

        def penalty(images: np.ndarray, step: float) -> np.ndarray:
            components = wavelets(np.einsum("ec,ve...->vc...", curves, images * phase.conj()), step)
            return np.einsum("ec,vc...->ve...", curves, components) * phase

        return fista(series.normal, series.gridded, penalty, norm=series.norm(), iterations=self.iterations)


@hookimpl
def register_recon_methods() -> list[type[SeriesMethod]]:
    return [JointEchoes]
