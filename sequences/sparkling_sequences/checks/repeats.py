"""Not measuring again what a later block plays alike."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar
from weakref import ref

from sparkling_sequences.pulseq.events import PlayedBlock

T = TypeVar("T")

#: After this many different blocks, it starts afresh.
_MOST_BLOCKS = 20_000


class Repeats(Generic[T]):
    """Remembers a measure of a block's gradients, for as long as the reader keeps those.

    Blocks count as alike only if the reader has given them the very same events, which it does for the same rows of the
    file, with the same duration and rotation. Nothing is taken from the plan or from a label.
    """

    def __init__(self) -> None:
        self._known = dict[Hashable, T]()

    def once(self, block: PlayedBlock, measure: Callable[[PlayedBlock], T], *also: Hashable) -> T:
        """Return `measure(block)`, or what that was for an earlier block. `also` is all else that it depends on."""
        rotation = None if block.rotation is None else block.rotation.tobytes()
        # Weak references keep no waveform in memory, and one to a lost event equals no other.
        key = (*(gradient and ref(gradient) for gradient in block.gradients), block.duration, rotation, *also)
        if key not in self._known:
            if len(self._known) == _MOST_BLOCKS:
                self._known.clear()
            self._known[key] = measure(block)
        return self._known[key]
