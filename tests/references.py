"""Plain, slow statements of what the tuned code computes."""

import numpy as np

GAMMA = 42.576e6
RASTER = 10e-6

#: pypulseq's example parameters. They are not those of a real scanner.
EXAMPLE_PNS = {
    "x": {"tau_ms": [0.2, 0.03, 3], "weights": [0.4, 0.1, 0.5], "limit_t_per_m_per_s": 30, "scale": 0.35},
    "y": {"tau_ms": [1.5, 2.5, 0.15], "weights": [0.55, 0.15, 0.3], "limit_t_per_m_per_s": 15, "scale": 0.31},
    "z": {"tau_ms": [2, 0.12, 1], "weights": [0.42, 0.4, 0.18], "limit_t_per_m_per_s": 25, "scale": 0.25},
}


def peak_gradient(k):
    """In T/m."""
    return np.linalg.norm(np.diff(k, axis=1), axis=-1).max() / (GAMMA * RASTER)


def peak_slew(k):
    return np.linalg.norm(np.diff(k, 2, axis=1), axis=-1).max() / (GAMMA * RASTER**2)


def cell_centres(target):
    axes = [(np.arange(n) + 0.5) * 2 * k / n - k for n, k in zip(target.shape, target.kmax, strict=True)]
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))


def energy(points, target, kernel="euclidean", softening=0.0):
    """Eq. 4–5 of the 2021 paper, less the term that does not depend on the points."""

    def potential(a, b):
        r = np.sqrt(((a[:, None] - b[None]) ** 2).sum(-1) + softening**2)
        if kernel == "euclidean":
            return -r
        return -np.log(r) / (2 * np.pi) if a.shape[1] == 2 else 1 / (4 * np.pi * r)

    attraction = (potential(points, cell_centres(target)) @ target.masses.ravel()).mean()
    return potential(points, points).mean() / 2 - attraction


def played(path):
    """Return a sequence as pydisseqt reads it, and its gradient `(steps, 3)` in T/m on the raster."""
    import pydisseqt

    sequence = pydisseqt.load_pulseq(str(path))
    edges = np.arange(round(sequence.duration() / RASTER) + 1) * RASTER
    return sequence, moments(sequence, edges) / (GAMMA * RASTER)


def moments(sequence, times):
    """Return the gradient's area between consecutive times, in 1/m."""
    gradient = sequence.integrate(list(times)).gradient
    return np.array([gradient.x, gradient.y, gradient.z]).T


def encounters(sequence, kind):
    """Return the start and end of each "rf" or "adc" event."""
    found, time = [], 0.0
    while (span := sequence.encounter(kind, time)) is not None:
        found.append(span)
        time = span[1] + 1e-7
    return np.array(found)


def acquisitions(path):
    """Return the header and the acquisitions of an ISMRMRD file, as the reference package reads them."""
    import ismrmrd

    with ismrmrd.Dataset(str(path), create_if_needed=False) as file:
        header = ismrmrd.xsd.CreateFromDocument(file.read_xml_header())
        return header, [file.read_acquisition(i) for i in range(file.number_of_acquisitions())]


def pypulseq_pns(gradient):
    """Return the stimulation at each sample by pypulseq's SAFE model with its example parameters, in %."""
    from pypulseq.utils.safe_pns_prediction import safe_example_hw, safe_pns_model

    slew, hardware = np.diff(gradient, axis=0, prepend=0) / RASTER, safe_example_hw()
    return np.linalg.norm(
        [safe_pns_model(slew[:, i], RASTER, getattr(hardware, a)) for i, a in enumerate("xyz")], axis=0
    )


def band_share_db(gradient, low_hz, high_hz, window=None):
    """Of gradients `(shots, steps, dims)`."""
    if window is not None:
        gradient = gradient * window(gradient.shape[1])[:, None]
    length = 8 * gradient.shape[1]
    power = (abs(np.fft.rfft(gradient, length, axis=1)) ** 2).sum((0, 2))
    frequency = np.fft.rfftfreq(length, RASTER)
    return 10 * np.log10(power[(frequency >= low_hz) & (frequency <= high_hz)].sum() / power.sum())
