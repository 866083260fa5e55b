"""Other people's sequences and raw files. Each scan is of one point, whose signal is a closed form."""

import ismrmrd
import numpy as np
import pypulseq as pp
from ismrmrd import xsd

from scans import write_mrd
from sparkling_tools.merge import merge
from sparkling_tools.recon import ReconSettings, recon

N, FOV_M, SPOT = 16, 0.2, (11, 5)
PLACE_M = np.array([*(np.subtract(SPOT, N // 2) * FOV_M / N), 0])
READ = pp.make_trapezoid("x", flat_area=N / FOV_M, flat_time=1.6e-3)
#: It puts a sample on kx = 0.
PREPHASING = -READ.area / 2 - 0.5 / FOV_M
ADC = pp.make_adc(N, duration=1.6e-3, delay=READ.rise_time)


def header(z=1, trajectory="other", **parts):
    size, fov = xsd.matrixSizeType(x=N, y=N, z=z), xsd.fieldOfViewMm(x=200, y=200, z=5)
    space = xsd.encodingSpaceType(matrixSize=size, fieldOfView_mm=fov)
    encoding = xsd.encodingType(
        encodedSpace=space,
        reconSpace=space,
        encodingLimits=xsd.encodingLimitsType(),
        trajectory=xsd.trajectoryType(trajectory),
    )
    conditions = xsd.experimentalConditionsType(H1resonanceFrequency_Hz=64_000_000)
    return xsd.ismrmrdHeader(experimentalConditions=conditions, encoding=[encoding], **parts)


def spots(path, **options):
    """Return the image's shape, and the brightest voxel of each of its volumes."""
    image = recon(path, path.with_suffix(".nii"), ReconSettings(method="gridding"), force=True, **options).image
    volumes = np.moveaxis(image.reshape(*image.shape[:3], -1), 3, 0)
    assert all(np.sort(volume.ravel())[-2] < 0.3 * volume.max() for volume in volumes)
    return image.shape, [np.unravel_index(volume.argmax(), volume.shape) for volume in volumes]


def lobes(**areas):
    return [pp.make_trapezoid(axis, area=area, duration=1e-3) for axis, area in areas.items() if area] or [
        pp.make_delay(1e-3)
    ]


def hard(flip_deg, use="excitation"):
    return pp.make_block_pulse(np.radians(flip_deg), duration=5e-4, use=use)


def scanned(folder, blocks, *, fov_z=0.005, old=False, place_m=PLACE_M, phase=0, vendor=None, **options):
    """Write a sequence, play it by pypulseq's k, and merge the two."""
    sequence = pp.Sequence()
    for block in blocks:
        sequence.add_block(*block)
    sequence.set_definition("FOV", [FOV_M, FOV_M, fov_z])
    sequence.write(str(folder / "s.seq"), v141_compat=old)
    signal = np.exp(-2j * np.pi * place_m @ sequence.calculate_kspace()[0]).reshape(-1, 1, N) * np.exp(1j * phase)
    acquisitions = [ismrmrd.Acquisition.from_array((line.conj() if vendor else line).astype("c8")) for line in signal]
    system = xsd.acquisitionSystemInformationType(systemVendor=vendor)
    raw = write_mrd(folder / "raw.h5", header(acquisitionSystemInformation=system), acquisitions)
    return merge(raw, folder / "s.seq", folder / "scan.mrd", force=True, **options).path


def lines(*, third=None, stored=True, spot=SPOT, amplitude=1, **fields):
    """A Cartesian slice. `third` is one more column of k."""
    acquisitions = []
    for y in range(N):
        k = np.stack([np.arange(N) - 8, np.full(N, y - 8)], 1) / N
        data = amplitude * np.exp(-2j * np.pi * k @ np.subtract(spot, 8))[None]
        k = k if third is None else np.column_stack([k, np.broadcast_to(third, N)])
        acquisitions.append(
            ismrmrd.Acquisition.from_array(data.astype("c8"), k.astype("f4") if stored else None, **fields)
        )
        acquisitions[-1].idx.kspace_encode_step_1 = y
    return acquisitions
