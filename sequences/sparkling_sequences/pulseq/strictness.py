"""What the C++ parser in Pulseq's interpreters refuses, or reads otherwise than a lenient reader does.

It reads line by line with `sscanf`, and a table or shape ends at the first empty line.
"""

import re
from collections.abc import Iterator, Mapping, Sequence

from sparkling_sequences.pulseq.sections import Sections

MAX_LINE, MAX_INTEGER = 255, 2**31 - 1
#: The columns that it reads as whole numbers, besides the ids.
INTEGERS = {"delay", "rise", "flat", "fall", "samples", "dwell"}
KNOWN_EXTENSIONS = {"LABELSET", "LABELINC", "TRIGGERS", "ROTATIONS", "DELAYS", "RF_SHIMS"}

_FLOAT = re.compile(rb"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_INTEGER, _LAST_INTEGER = re.compile(rb"[+-]?\d+"), re.compile(rb"[+-]?\d+(\.0*)?")
_NO_ROW = re.compile(rb"^[ \t]*(#|\r?\n)", re.MULTILINE)
_CONTENT = re.compile(rb"^[ \t]*[^#\s]", re.MULTILINE)
_SHAPE_HEAD = re.compile(rb"shape_id[ \t]+\d+[ \t]*\r?\nnum_samples[ \t]+\d+")


def layout_faults(sections: Sections, columns: Mapping[str, Sequence[str]]) -> Iterator[str]:
    """Yield each fault in the text. `columns` are those of each event table, after the id."""
    for name in sections:
        if not sections.heading_is_exact(name):
            yield f"[{name}] is not alone at the start of its line, so an interpreter does not find it"
    for name in ("DEFINITIONS", "BLOCKS", *columns):
        if name in sections:
            yield from _table_faults(sections, name, columns.get(name))
    for words in sections.rows("VERSION"):
        if words[0] not in ("major", "minor", "revision"):
            yield f"an interpreter refuses {words[0]!r:.40} in [VERSION]"
    for words in sections.rows("DEFINITIONS"):
        if words[0] == "RequiredExtensions" and (unknown := sorted(set(words[1:]) - KNOWN_EXTENSIONS)):
            yield f"an interpreter refuses the required extension {unknown[0]!r:.40}"
    yield from _shape_faults(sections)


def _up_to_empty_line(text: bytes) -> tuple[bytes, bytes | None]:
    """Split lines, each with its line end in front, at the first empty one."""
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n")
    lines, found, rest = text.partition(b"\n\n")
    return lines[1:].removesuffix(b"\n"), rest if found else None


def _table_faults(sections: Sections, name: str, columns: Sequence[str] | None) -> Iterator[str]:
    rows, rest = _up_to_empty_line(b"\n" + sections.raw(name))
    if rest is None and not sections.is_last(name):
        yield f"no empty line ends [{name}], so an interpreter reads on into the next section"
    if rest and _CONTENT.search(rest):
        yield f"an empty line cuts [{name}] short: an interpreter does not read the rows after it"
    if name == "DEFINITIONS" or not rows:
        return
    if _NO_ROW.search(rows + b"\n"):
        yield f"an interpreter refuses a comment, or a line of spaces, among the rows of [{name}]"
    if re.search(rb"^[^\n]{%d}" % (MAX_LINE + 1), rows, re.MULTILINE):
        yield f"[{name}] has a line of over {MAX_LINE} characters, which an interpreter cuts"
    for line in rows.split(b"\n") if columns else ():
        names = ["id", *(columns or ())]
        for column, word in zip(names, line.partition(b"#")[0].split(), strict=False):
            whole = column in INTEGERS or column.endswith("id")
            pattern = (_LAST_INTEGER if column == names[-1] else _INTEGER) if whole else _FLOAT
            if column != "use" and not (pattern.fullmatch(word) and not (whole and abs(float(word)) > MAX_INTEGER)):
                kind = "whole number" if whole else "number"
                yield f"an interpreter misreads {word.decode(errors='replace')!r:.30} in [{name}]: {column} is a {kind}"
                return


def _shape_faults(sections: Sections) -> Iterator[str]:
    shapes = sections.shapes
    for place, (number, shape) in enumerate(shapes.items(), 1):
        values, rest = _up_to_empty_line(sections.between(shape.start, shape.end).lstrip(b" \t"))
        if not _SHAPE_HEAD.fullmatch(sections.between(shape.head, shape.start)):
            yield f"an interpreter needs shape_id {number} and num_samples in lower case, on consecutive lines"
        elif rest and _CONTENT.search(rest):
            yield f"an empty line cuts shape {number} short: an interpreter does not read the values after it"
        elif rest is None and (place < len(shapes) or not sections.is_last("SHAPES")):
            yield f"no empty line ends shape {number}, so an interpreter reads on into what follows"
        elif values.translate(None, b"0123456789.eE+-\n") and not all(
            _FLOAT.fullmatch(line.partition(b"#")[0].strip()) for line in values.split(b"\n")
        ):
            yield f"an interpreter needs one number on each line of shape {number}"
