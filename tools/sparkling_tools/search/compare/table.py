"""A comparison's scans, and their table."""

from collections.abc import Sequence
from dataclasses import dataclass

from sparkling_tools.search.compare.measuring import Measured
from sparkling_tools.text import duration

PROTOCOL, CARTESIAN, FULL, SPIRAL = "protocol", "cartesian", "fully sampled", "spiral"
TARGET, FEWEST = "cartesian to match", "fewest shots"


@dataclass(frozen=True, eq=False)
class ComparedScan(Measured):
    """A row of the table. Its shots and its time are those at the protocol's real size."""

    name: str
    description: str
    shots: int
    scan_time_s: float
    fwhm_mm: tuple[float, ...]
    reconstruction: str

    @property
    def title(self) -> str:
        return self.name.capitalize()


def file_rows(scans: Sequence[ComparedScan]) -> list[list[str]]:
    """Return the header of `comparison.csv`, and a row for each scan."""
    widths = [f"fwhm_{axis}_mm" for axis in "xyz"[: scans[0].image.ndim]]
    figures = {"scan_time_s": ".3f", "psnr_db": ".2f", "psnr_with_corners_db": ".2f", "ssim": ".4f", "snr": ".2f"}
    figures |= {"g_mean": ".3f", "g_max": ".3f"}
    rows = [["scan", "shots", *figures, *widths, "description", "reconstruction", "simulated_matrix"]]
    for scan in scans:
        numbers = [format(getattr(scan, key), spec) for key, spec in figures.items()]
        texts = scan.description, scan.reconstruction, "x".join(map(str, scan.image.shape))
        rows.append([scan.name, str(scan.shots), *numbers, *(f"{mm:.3f}" for mm in scan.fwhm_mm), *texts])
    return rows


def shown_rows(scans: Sequence[ComparedScan]) -> list[list[str]]:
    """The same for a reader, with fewer columns."""
    rows = [["scan", "shots", "scan time", "PSNR dB", "with corners", "SSIM", "SNR", "mean g", "FWHM mm"]]
    for scan in scans:
        figures = [f"{scan.psnr_db:.1f}", f"{scan.psnr_with_corners_db:.1f}", f"{scan.ssim:.3f}"]
        figures += [f"{scan.snr:.0f}", f"{scan.g_mean:.2f}"]
        widths = " × ".join(f"{mm:.2f}" for mm in scan.fwhm_mm)
        rows.append([scan.title, str(scan.shots), duration(scan.scan_time_s), *figures, widths])
    return rows


def verdict(scans: Sequence[ComparedScan]) -> str:
    """Return how the protocol stands against its rivals."""
    own, rivals = scans[0], {CARTESIAN: "the best Cartesian scan of the same duration", SPIRAL: "the spiral"}
    leads = [f"{_lead(own.psnr_db - scan.psnr_db)} {rivals[scan.name]}" for scan in scans if scan.name in rivals]
    cornered = _lead(own.psnr_with_corners_db - scans[1].psnr_with_corners_db)
    return (
        f"At its nominal resolution, the protocol's PSNR is {', and '.join(leads)}. "
        f"With the corners of k-space it is {cornered} that Cartesian scan."
    )


def _lead(db: float) -> str:
    return "level with" if abs(db) < 0.05 else f"{abs(db):.1f} dB {'ahead of' if db > 0 else 'behind'}"
