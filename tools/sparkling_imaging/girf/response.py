"""A gradient system as a linear filter (Vannesjo et al., Magn Reson Med 69:583, 2013)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_core.toolkit import ComplexArray

AXES = "xyz"
#: A response has to reach the first, as ramps have much of their spectrum below it. Past the second all are noise.
LEAST_BAND_HZ, WIDEST_BAND_HZ = 5e3, 25e3
#: No scanner that makes images has a larger delay, or a larger B0 term at low frequencies.
MAX_DELAY_US, MAX_B0_M = 1000, 0.02
#: Nor has any a larger cross term or gain. Ringing that is fainter than the last says nothing.
_MAX_CROSS, _MAX_GAIN, _FAINT = 0.1, 5, 1e-4
#: A resonance stands out from the smooth response by this much.
_PROMINENCE = 0.001


@dataclass(frozen=True, eq=False)
class GradientResponse:
    """What a scanner plays when it is asked for a gradient, on its own axes.

    At each frequency, output(f) = transfer(f) · input(f) (Vannesjo et al., Magn Reson Med 69:583, 2013). Get one from
    `fit_response` or `load_response`.
    """

    #: `(frequencies,)`, rising from 0 to the end of the usable band.
    hz: FloatArray
    #: `(frequencies, 4, 3)`, outputs by inputs. The inputs are x, y and z. The outputs are the B0 term, in metres (T
    #: for each T/m), and then x, y and z. A delay τ is exp(−2πi·f·τ).
    transfer: ComplexArray

    def __repr__(self) -> str:
        return f"<GradientResponse: {len(self.hz)} frequencies up to {self.hz.max(initial=0) / 1e3:.3g} kHz>"

    @classmethod
    def of_axes(cls, hz: FloatArray, own: ComplexArray, b0_m: ComplexArray | float = 0.0) -> Self:
        """Make a response without cross terms.

        Args:
            hz: `(frequencies,)`, rising from 0.
            own: `(frequencies, 3)`: the response of x, y and z to themselves, which is 1 for a perfect axis.
            b0_m: `(frequencies, 3)` or one value: each axis's B0 term, in metres.

        Returns:
            The response. `require_plausible` checks it.
        """
        transfer = np.zeros((len(hz), 4, 3), complex)
        transfer[:, 0], transfer[:, [1, 2, 3], [0, 1, 2]] = b0_m, own
        return cls(hz, transfer)

    @classmethod
    def example(cls) -> Self:
        """Return a made-up response of a usual size: delays, a low-pass, eddy currents and resonances."""
        hz = np.arange(0, WIDEST_BAND_HZ + 1, 10.0)
        s = np.asarray(2j * np.pi * hz[:, None])
        eddy, ringing = s * 2e-4 / (1 + s * 2e-4), s / (2 * np.pi * np.array([1050, 1250, 1600]))
        own = np.exp(-s * [2e-6, 1e-6, 4e-6]) / (1 + (hz[:, None] / 22e3) ** 2) * (1 - eddy * [0.02, 0.012, 0.006])
        return cls.of_axes(hz, own + 3e-4 * ringing / (1 + ringing / 30 + ringing**2), eddy * [1e-4, -2e-4, 3e-4])

    @property
    def own(self) -> ComplexArray:
        """`(frequencies, 3)`: each axis's response to itself."""
        return np.asarray(np.einsum("fii->fi", self.transfer[:, 1:]))

    @property
    def delays_us(self) -> FloatArray:
        """`(3,)`: the pure delays that are nearest to it up to 3 kHz. Positive is late."""
        low = self.hz <= max(3e3, self.hz[1])
        cycles = np.unwrap(np.angle(self.own[low]), axis=0) / (2 * np.pi)
        return np.asarray(-1e6 * self.hz[low] @ cycles / (self.hz[low] @ self.hz[low]))

    @cached_property
    def resonances_hz(self) -> tuple[tuple[float, ...], ...]:
        """For each axis, up to four of the strongest narrow peaks from 300 Hz to 5 kHz, in rising order."""
        from scipy.ndimage import gaussian_filter1d, median_filter
        from scipy.signal import find_peaks

        hz, found = np.arange(0, 6e3, 5.0), []
        for own in np.einsum("fii->if", self.at(hz)[:, 1:]):
            # A running median follows any steady rise or fall, as that of a delay or an eddy current, but no peak.
            parts = (abs(own), np.unwrap(np.angle(own)))
            narrow = np.hypot(*(gaussian_filter1d(part - median_filter(part, 61, mode="nearest"), 3) for part in parts))
            narrow *= (hz > 300) & (hz < 5e3)
            peaks, _ = find_peaks(narrow, max(_PROMINENCE, 4 * float(np.median(narrow))), distance=30)
            found.append(tuple(sorted(hz[peaks[np.argsort(-narrow[peaks])[:4]]].tolist())))
        return tuple(found)

    def at(self, hz: FloatArray) -> ComplexArray:
        """Interpolate the transfer. Past its band it keeps its last delay, and fades out.

        Args:
            hz: `(frequencies,)`, from 0 up.

        Returns:
            `(frequencies, 4, 3)`, as `transfer`.
        """
        edge_hz, columns = self.hz[-1], self.transfer.reshape(len(self.hz), -1).T
        transfer = np.stack([np.interp(hz, self.hz, column) for column in columns], 1).reshape(-1, 4, 3)
        beyond, near = hz > edge_hz, self.hz >= 0.95 * edge_hz
        lag_s = -np.unwrap(np.angle(self.own), axis=0)[near].mean(0) / (2 * np.pi * self.hz[near].mean())
        fading = np.cos(np.pi / 2 * np.minimum((hz[beyond] - edge_hz) / max(edge_hz, WIDEST_BAND_HZ), 1)) ** 2
        own = abs(self.own[near]).mean(0) * fading[:, None] * np.exp(-2j * np.pi * hz[beyond, None] * lag_s)
        transfer[beyond] = self.of_axes(hz[beyond], own).transfer
        return transfer

    def require_plausible(self) -> None:
        """Check the band, gain, delay, cross terms and causality against what a scanner can have.

        Raises:
            InputError: One is implausible. It names the likely cause, such as a wrong unit.
        """
        if not (np.isfinite(self.transfer).all() and np.isfinite(self.hz).all()):
            raise InputError("has values that are NaN or infinite.")
        if len(self.hz) < 3 or (np.diff(self.hz) <= 0).any() or not 0 <= self.hz[0] <= 200:
            raise InputError("has frequencies that do not rise from 0 Hz in fine steps. Is their unit Hz?")
        if self.hz[-1] < LEAST_BAND_HZ:
            raise InputError(
                f"has too narrow a band: it ends at {self.hz[-1]:.4g} Hz, and {LEAST_BAND_HZ:.0f} Hz are needed."
                + " Is the unit of its frequencies Hz, and not kHz?" * bool(self.hz[-1] < 1e3)
            )
        low = self.hz <= max(300, self.hz[0])
        for axis, gain, b0_m, lag_us in zip(
            AXES, abs(self.own[low]).T, abs(self.transfer[low, 0]).T, self.delays_us, strict=True
        ):
            if not 0.8 <= np.median(gain) <= 1.2:
                raise InputError(
                    f"has a gain of {np.median(gain):.3g} on {axis} at low frequencies, where a scanner has 1. "
                    "Its unit should be T/m played for each T/m that is asked for."
                )
            if np.median(b0_m) > MAX_B0_M:
                raise InputError(f"has a B0 term of {np.median(b0_m):.3g} on {axis}. Its unit should be metres.")
            if abs(lag_us) > MAX_DELAY_US:
                raise InputError(f"delays {axis} by {lag_us:.0f} µs, which no scanner does. Is a unit wrong?")
        if (self.own[low].real.mean(0) < 0).any():
            raise InputError("turns a gradient round. Its gain at low frequencies should be +1, and not −1.")
        if (passed := abs(self.own[self.hz <= LEAST_BAND_HZ][-1])).min() < 0.1:
            raise InputError(
                f"has too narrow a band: {AXES[passed.argmin()]} passes next to nothing at {LEAST_BAND_HZ:.0f} Hz. "
                "Was it filtered, or is the unit of its times or frequencies wrong?"
            )
        self._require_bounded_and_causal()

    def _require_bounded_and_causal(self) -> None:
        crossing = abs(self.transfer[self.hz <= LEAST_BAND_HZ, 1:]) * (1 - np.eye(3))
        if (largest := np.median(crossing, 0).max()) > _MAX_CROSS:
            raise InputError(
                f"has a cross term of {largest:.3g}. Are the outputs B0, x, y and z, and is their unit right?"
            )
        if (largest := abs(self.transfer[self.hz <= WIDEST_BAND_HZ]).max()) > _MAX_GAIN:
            raise InputError(
                f"has a gain of {largest:.3g}, which is noise or a wrong unit. Cut it off where it is usable."
            )
        # In steps of 0.1 ms. Eddy currents and resonances come after their cause.
        hz = np.linspace(0, LEAST_BAND_HZ, 501)
        impulse = np.fft.irfft(np.einsum("fii->if", self.at(hz)[:, 1:]) * np.cos(np.pi / 2 * hz / hz[-1]) ** 4)
        margin = 5 + round(abs(self.delays_us).max() / 100)
        after, before = (np.linalg.norm(part) for part in (impulse[:, margin:300], impulse[:, -300 : 1 - margin]))
        if before > 3 * after + _FAINT:
            raise InputError("rings before its cause, so it has the other sign of the Fourier transform. Conjugate it.")
