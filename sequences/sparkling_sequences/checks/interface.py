"""What a check on a Pulseq file has to do. All checks share one pass over the file."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, Self

from sparkling_core import Finding, Hardware, Protocol, Registry
from sparkling_core.toolkit import Plugin
from sparkling_sequences.checks.stream import Piece
from sparkling_sequences.pulseq.events import PlayedBlock
from sparkling_sequences.pulseq.file import PulseqFile


@dataclass(frozen=True)
class Scanner:
    """What a file is held to, which is a profile with its own limits or with a protocol's tighter ones."""

    #: The profile.
    hardware: Hardware
    #: The largest gradient amplitude.
    gradient_mt_per_m: float
    #: The largest slew rate.
    slew_t_per_m_per_s: float
    #: Whether those two limit each axis, and not the vector norm.
    per_axis: bool = False
    #: The largest nerve stimulation.
    pns_percent: float = 100.0
    #: Whether the protocol asks for a design within `pns_percent`.
    pns_designed: bool = False
    #: Whether it asks for readouts that are clear of the forbidden bands.
    resonances_avoided: bool = False
    #: Whether the profile's dead times have to hold, as in a file that is written for it. Otherwise they warn.
    margins_required: bool = False
    #: Where the profile's PNS models are found. None stands for the installed plugins.
    registry: Registry | None = None

    def __repr__(self) -> str:
        limits = f"{self.gradient_mt_per_m:g} mT/m, {self.slew_t_per_m_per_s:g} T/m/s{' per axis' * self.per_axis}"
        return f"<Scanner {self.hardware.name}: {limits}>"

    @classmethod
    def of_hardware(cls, hardware: Hardware, *, per_axis: bool = False, registry: Registry | None = None) -> Self:
        """Return a profile with its own limits, as anyone's file is held to.

        Args:
            hardware: The profile.
            per_axis: Limit each axis and not the vector norm, for a FOV that will not be rotated.
            registry: The plugins. Default: the installed ones.
        """
        return cls(hardware, hardware.gradient_mt_per_m, hardware.slew_t_per_m_per_s, per_axis, registry=registry)

    @classmethod
    def of_protocol(cls, protocol: Protocol, registry: Registry | None = None) -> Self:
        """Return a protocol's profile and limits, as an export is held to.

        Args:
            protocol: Its `[limits]` take the place of the profile's.
            registry: The plugins. Default: the installed ones.
        """
        limits, gradient, slew = protocol.limits, protocol.max_gradient_t_per_m * 1e3, protocol.max_slew_t_per_m_per_s
        return cls(
            protocol.hardware, gradient, slew, limits.per_axis,
            limits.pns_percent or 100.0, bool(limits.pns_percent), limits.avoid_resonances, margins_required=True,
            registry=registry,
        )  # fmt: skip


class Inspection(ABC):
    """One check's pass over one file. Override `see`, `see_gradients` or both, and `findings`."""

    #: How long after a gradient `see_gradients` still needs to be shown the silence. A longer one is cut short.
    memory_s = 0.0

    def see(self, block: PlayedBlock) -> None:  # noqa: B027 - A check overrides what it needs.
        """Take the next block.

        Args:
            block: Its events, with times in ns.
        """

    def see_gradients(self, piece: Piece) -> None:  # noqa: B027
        """Take the next samples of the gradients, which run on across the blocks.

        Args:
            piece: Gradients in T/m and slews in T/m/s, on the profile's raster.
        """

    @abstractmethod
    def findings(self) -> Iterable[Finding]:
        """Return the rows for the verdict, once the whole file has been seen."""


class Check(Plugin):
    """Rows in the verdict on every Pulseq file. Its options are the keys of `[checks.NAME]`."""

    kind = "check"
    #: Rows are shown in the order of their checks' ranks.
    rank: ClassVar[int] = 50

    @abstractmethod
    def inspect(self, file: PulseqFile, scanner: Scanner) -> Inspection:
        """Start on a file.

        Args:
            file: Anyone's Pulseq file, for its definitions and duration. Its blocks come to the inspection.
            scanner: The profile and the limits to hold it to.

        Returns:
            A new inspection, which holds all that the pass has to remember.
        """
