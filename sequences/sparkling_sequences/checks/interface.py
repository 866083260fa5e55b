"""What a check on a Pulseq file has to do. All checks share one pass over the file."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, Self

from sparkling_core import Finding, Hardware, Protocol, Registry
from sparkling_core.interfaces import Plugin
from sparkling_sequences.checks.stream import Piece
from sparkling_sequences.pulseq.events import PlayedBlock
from sparkling_sequences.pulseq.file import PulseqFile


@dataclass(frozen=True)
class Scanner:
    """What a file is held to: a profile, and its limits or a protocol's tighter ones."""

    hardware: Hardware
    gradient_mt_per_m: float
    slew_t_per_m_per_s: float
    per_axis: bool = False
    pns_percent: float = 100.0
    #: Whether the protocol asks for a design within `pns_percent`, and for readouts that are clear of the bands.
    pns_designed: bool = False
    resonances_avoided: bool = False
    #: Whether the profile's dead times have to hold, as in a file that is written for it. Otherwise they warn.
    margins_required: bool = False
    #: Where the profile's PNS models are found. Default: among the installed plugins.
    registry: Registry | None = None

    @classmethod
    def of_hardware(cls, hardware: Hardware, *, per_axis: bool = False, registry: Registry | None = None) -> Self:
        return cls(hardware, hardware.gradient_mt_per_m, hardware.slew_t_per_m_per_s, per_axis, registry=registry)

    @classmethod
    def of_protocol(cls, protocol: Protocol, registry: Registry | None = None) -> Self:
        limits, gradient, slew = protocol.limits, protocol.max_gradient_t_per_m * 1e3, protocol.max_slew_t_per_m_per_s
        return cls(
            protocol.hardware, gradient, slew, limits.per_axis,
            limits.pns_percent or 100.0, bool(limits.pns_percent), limits.avoid_resonances, margins_required=True,
            registry=registry,
        )  # fmt: skip


class Inspection(ABC):
    """One check's pass over one file."""

    #: How long after a gradient `see_gradients` still needs to be shown the silence.
    memory_s = 0.0

    def see(self, block: PlayedBlock) -> None:  # noqa: B027 - A check overrides what it needs.
        """Take the next block."""

    def see_gradients(self, piece: Piece) -> None:  # noqa: B027
        """Take the next samples of the gradients, which run on across the blocks."""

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
        """Start on a file."""
