"""Reading rows of numbers from text, as people and spreadsheets save them."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from sparkling_core import FloatArray, InputError
from sparkling_core.toolkit import read_text, require_memory

MAX_TABLE_BYTES = 500_000_000
#: A comment, but not a spreadsheet's error such as #N/A or #DIV/0!.
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")
_AXIS = re.compile(r"(?:(?:k|g|girf|h)[_ ]?)?([xyz])(?:[_ ].*)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class TextTable:
    """The cells of a file, below any title rows. Decimals may be marked by a point or by a comma."""

    #: From the title row that names most axes, or else the last; in lower case, without any unit in brackets.
    names: list[str]
    #: Each with its line number.
    rows: list[tuple[int, list[str]]]

    @classmethod
    def read(cls, path: Path) -> Self:
        text = read_text(path, max_bytes=MAX_TABLE_BYTES)
        require_memory(30 * len(text), "reading it")
        lines = unicodedata.normalize("NFKC", text).replace("−", "-").split("\n")
        numbered = [(n, line) for n, line in enumerate(lines, 1) if line.strip(' \t,;"')]
        data = (line for _, line in reversed(numbered) if re.search(r"\d", line) and not _COMMENT.match(line))
        last = re.sub(r'"[^"]*"', "", next(data, ""))
        delimiter = next((mark for mark in ";\t," if mark in last), " ")
        titles, rows = list[list[str]](), list[tuple[int, list[str]]]()
        for number, line in numbered:
            comment = _COMMENT.match(line)
            content = line[comment.end() if comment else 0 :].strip().rstrip(delimiter)
            try:
                cells = [c.strip() for c in next(csv.reader([content], delimiter=delimiter, skipinitialspace=True))]
            except csv.Error as error:
                raise InputError(f"line {number} cannot be read: {error}.") from error
            # A title or a header has no number in it. A row with some is data, and has to be whole.
            if not rows and (comment or not any(map(_is_number, cells))):
                titles.append([re.split(r"[(\[]", cell.lower())[0].strip() for cell in cells])
            elif not comment:
                rows.append((number, cells))
        fitting = [cls(names, rows) for names in reversed(titles) if rows and len(names) == len(rows[0][1])]
        return max(fitting, key=lambda table: len(table.axes), default=cls([], rows))

    @property
    def axes(self) -> dict[str, int]:
        """The columns that are named for x, y and z, as kx, G_y or z are."""
        found = [
            (name[0] == "k", match[1], column)
            for column, name in enumerate(self.names)
            if (match := _AXIS.fullmatch(name))
        ]
        return {axis: column for _, axis, column in sorted(found)}  # Beside a gradient's, k's win.

    def numbers(self, columns: Sequence[int] | None = None) -> FloatArray:
        """Return `(rows, columns)`, by default of all columns."""
        values, marks, unambiguous = [], dict[str, str](), False
        for number, row in self.rows:
            if len(row) != len(self.rows[0][1]):
                raise InputError(
                    f"line {number} has {len(row)} numbers, and the lines before have {len(self.rows[0][1])}."
                )
            cells = row if columns is None else [row[column] for column in columns]
            for cell in cells:
                if not _is_number(cell):
                    raise InputError(f"line {number} has {cell!r} where a number should be.")
                if (mark := "," if "," in cell else "." if "." in cell else "") and mark not in marks:
                    marks[mark] = f"line {number} has {cell!r}"
                unambiguous = unambiguous or (mark == "," and not _THOUSANDS.fullmatch(cell))
            values.append([float(cell.replace(",", ".")) for cell in cells])
        if "," in marks and ("." in marks or not unambiguous):
            raise InputError(
                f"{' and '.join(marks.values())}, where a mark may stand for decimals or for thousands.",
                remedy="Save it with decimal points, and no marks between thousands.",
            )
        return np.array(values)


def _is_number(cell: str) -> bool:
    try:
        float(cell.replace(",", "."))
    except ValueError:
        return False
    return True
