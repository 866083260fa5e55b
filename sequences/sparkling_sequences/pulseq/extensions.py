"""The extensions of a Pulseq file: labels, rotations and triggers are followed, and others only named."""

from collections.abc import Iterable

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_sequences.pulseq.events import PlayedTrigger

_FOLLOWED = {"LABELSET", "LABELINC", "ROTATIONS", "TRIGGERS"}
_FLAGS = {"NAV", "REV", "SMS", "REF", "IMA", "NOISE", "PMC", "NOPOS", "NOROT", "NOSCL"}


class Extensions:
    """A block points to a linked list; each link names a kind of extension, and a row of its table."""

    def __init__(self, rows: Iterable[list[str]]) -> None:
        self._rotations: dict[tuple[str, ...], FloatArray] = {}
        self._links: dict[int, tuple[int, int, int]] = {}
        self._tables: dict[int, tuple[str, dict[int, list[str]]]] = {}
        table = None
        for first, *words in rows:
            if first == "extension":
                table = self._tables.setdefault(int(words[1]), (words[0], {}))[1]
            elif table is None:
                kind, row, following = map(int, words)
                self._links[int(first)] = kind, row, following
            else:
                table[int(first)] = words
        #: What an interpreter refuses or plays otherwise. Those of blocks are added as the blocks are read.
        self.faults = dict.fromkeys(
            fault for name, rows in self._tables.values() for words in rows.values() if (fault := _fault(name, words))
        )

    @property
    def names(self) -> set[str]:
        """The extensions that the file has a table for."""
        return {name for name, _ in self._tables.values()}

    @property
    def unknown(self) -> list[str]:
        """The extensions whose effect is not followed."""
        return sorted(self.names - _FOLLOWED)

    def apply(
        self, link: int, labels: dict[str, int]
    ) -> tuple[dict[str, int], FloatArray | None, tuple[PlayedTrigger, ...]]:
        """Return the labels after a block, as a new table if they change, its rotation matrix and its triggers."""
        rows = self._rows(link)
        for name in ("ROTATIONS", "TRIGGERS") if len(rows) > 1 else ():
            if sum(row[0] == name for row in rows.values()) > 1:
                self.faults[f"a block has several {name}, and an interpreter takes one"] = None
        rotation, triggers = None, []
        # Within a block, all labels are set before any is incremented.
        for name, words in sorted(rows.values(), key=lambda row: row[0] != "LABELSET"):
            if name in ("LABELSET", "LABELINC"):
                labels = labels | {words[1]: int(words[0]) + (labels.get(words[1], 0) if name == "LABELINC" else 0)}
            elif name == "ROTATIONS":
                if (rotation := self._rotations.get(key := tuple(words))) is None:
                    rotation = self._rotations[key] = _rotation(np.array(words, float))
            elif name == "TRIGGERS":
                kind, channel, delay_us, duration_us = (round(float(word)) for word in words)
                triggers.append(PlayedTrigger(kind == 2, channel, delay_us * 1000, (delay_us + duration_us) * 1000))
        return labels, rotation, tuple(triggers)

    def segments(self, links: Iterable[int]) -> dict[int, int]:
        """Return the TRID that each of these lists sets, for those that set one."""
        if not any(words[1:2] == ["TRID"] for _, rows in self._tables.values() for words in rows.values()):
            return {}
        return {
            link: int(words[0])
            for link in links
            for name, words in self._rows(link).values()
            if name == "LABELSET" and words[1] == "TRID"
        }

    def _rows(self, link: int) -> dict[int, tuple[str, list[str]]]:
        rows: dict[int, tuple[str, list[str]]] = {}
        while link:
            if link in rows:
                raise InputError(f"has a list of extensions that loops at {link}.")
            try:
                kind, row, following = self._links[link]
                rows[link] = self._tables[kind][0], self._tables[kind][1][row]
            except KeyError:
                raise InputError(f"is truncated or damaged: extension {link} is used, but not defined.") from None
            link = following
        return rows


def _fault(extension: str, words: list[str]) -> str | None:
    if extension == "LABELINC" and words[1] in _FLAGS:
        return f"an interpreter refuses LABELINC on the flag {words[1]}"
    if extension == "LABELSET" and words[1] in _FLAGS and int(words[0]) not in (0, 1):
        return f"an interpreter refuses the value {words[0]} for the flag {words[1]}"
    if extension == "ROTATIONS" and not abs(np.linalg.norm(np.array(words, float)) - 1) < 1e-3:
        return "a rotation is not a unit quaternion, and would scale the gradients"
    return None


def _rotation(quaternion: FloatArray) -> FloatArray:
    from scipy.spatial.transform import Rotation

    if quaternion.shape != (4,) or not abs(abs(quaternion).max() - 0.75) < 0.26:
        raise InputError("has a rotation that is not a unit quaternion.")
    return np.asarray(Rotation.from_quat(np.roll(quaternion, -1)).as_matrix())
