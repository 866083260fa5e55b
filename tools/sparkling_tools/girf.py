"""The gradient response (GIRF): fitting it to a scan of the ball phantom, and writing it with its plot."""

from dataclasses import dataclass, field
from pathlib import Path

from sparkling_core import FloatArray, InputError
from sparkling_core._support.arguments import naming_wrong_types
from sparkling_core._support.staging import require_writable, staged
from sparkling_imaging.girf.errors import GradientErrors
from sparkling_imaging.girf.formats import load_response, save_response
from sparkling_imaging.girf.response import GradientResponse
from sparkling_imaging.girf.sequence import girf_sequence

__all__ = ["GradientErrors", "GradientResponse", "fit_response", "girf_sequence", "load_response"]


@dataclass(frozen=True, eq=False)
class Fitted:
    """What `fit_response` found and wrote."""

    #: On the scanner's axes, up to where it is noise.
    response: GradientResponse
    #: `(frequencies, 3)`: the standard error of each axis's own response.
    error: FloatArray = field(repr=False)
    #: How much of the shortest readout had signal.
    readout_ms: float
    #: The `.npz` file, and its plot.
    paths: tuple[Path, ...]


@naming_wrong_types
def fit_response(
    raw: str | Path,
    sequence: str | Path,
    output: str | Path,
    *,
    conjugate: bool | None = None,
    check_signature: bool = True,
    force: bool = False,
) -> Fitted:
    """Fit each axis's response and B0 term, and write them with a plot beside them.

    The two polarities' difference removes the static field. The two slices' difference then gives k, and their sum the
    B0 term. Over all triangles, H = Σ conj(input) · output / Σ abs(input)² at each frequency (Duyn et al., J Magn Reson
    132:150, 1998; Vannesjo et al., Magn Reson Med 69:583, 2013).

    Args:
        raw: The scan, as ISMRMRD or Siemens `.dat`.
        sequence: The folder that `girf_sequence` wrote, or its `.seq`.
        output: The `.npz` to write.
        conjugate: Whether the samples have Siemens' sign. Default: by the vendor.
        check_signature: Refuse data that names another sequence.
        force: Replace the outputs.

    Returns:
        The `response`, its standard `error`, and the `paths` that were written.

    Raises:
        InputError: The data is from another sequence, is oblique, or has too little signal.
    """
    from sparkling_imaging.girf.fitting import fit
    from sparkling_tools.plots.waveforms import plot_response

    if (output := Path(output)).suffix != ".npz":
        raise InputError(
            "the response is written as NumPy arrays.", source=output, remedy="Give it a name that ends in .npz."
        )
    require_writable(paths := (output, output.with_suffix(".png")), [raw], force=force)
    response, error, readout_s = fit(Path(raw), Path(sequence), conjugate=conjugate, check_signature=check_signature)
    with staged(output.parent, force=force, replaces=paths) as scratch:
        save_response(response, scratch / output.name)
        plot_response(response, error).savefig(scratch / paths[1].name)
    return Fitted(response, error, 1e3 * readout_s, paths)
