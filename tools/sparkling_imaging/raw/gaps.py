"""The time that GE's interpreter adds between segments."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, pairwise

from sparkling_sequences import PlayedBlock


def with_gaps(blocks: Iterable[PlayedBlock]) -> Iterator[PlayedBlock]:
    """Yield blocks that each last until the next one starts. A gradient's ringing goes on in between."""
    for block, following in pairwise(chain(blocks, [None])):
        assert block is not None
        duration = block.duration if following is None else following.start - block.start
        yield block if duration == block.duration else replace(block, duration=duration)
