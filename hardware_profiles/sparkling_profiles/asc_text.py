"""The `dotted.key[i] = value` lines of a Siemens `.asc` file, with the files that belong to it."""

import math
import re
from pathlib import Path

from sparkling_core import InputError
from sparkling_core.toolkit import read_text

MAX_BYTES, MAX_FILES = 20_000_000, 64
#: Newer systems keep their safety figures in a second file, whose name has this added.
COMPANION = "_GSWD_SAFETY"

_COMMENT = re.compile("#|//")
_INCLUDE = re.compile(r"\s*\$\s*INCLUDE\b(.*)", re.IGNORECASE)


class AscValues:
    """Keys are in lower case. Only the values that are asked for have to be numbers.

    A line replaces what an `$INCLUDE` above it has brought in. Any other second value for a key is an error.
    """

    def __init__(self, path: Path) -> None:
        #: All that were read. The first is the main one.
        self.files: list[Path] = []
        self._folder = path.parent
        self._read: dict[Path, dict[str, list[str]]] = {}
        self._texts = self._with_companion(path, ())

    def keys(self, pattern: str) -> list[re.Match[str]]:
        """Return the match for each key that fits the pattern."""
        return [match for key in self._texts if (match := re.fullmatch(pattern, key, re.IGNORECASE))]

    def __getitem__(self, key: str) -> float:
        numbers = {_number(key, text) for text in self._texts.get(key.lower(), ())}
        if len(numbers) > 1:
            raise InputError(f"gives {key} different values: {sorted(numbers)}.", remedy="Keep one.")
        if not numbers:
            raise InputError(f"lacks {key}. It may be truncated.")
        return numbers.pop()

    def _with_companion(self, path: Path, including: tuple[Path, ...]) -> dict[str, list[str]]:
        """Read the main file and its safety file, as far as they exist, given either one."""
        stem, pair = re.sub(f"{COMPANION}$", "", path.stem, flags=re.IGNORECASE), [path]
        if path.is_file() and stem == path.stem:
            pair += filter(None, [self._beside(f"{stem}{COMPANION}{path.suffix}")])
        elif path.is_file() and not including:
            pair = [*filter(None, [self._beside(stem + path.suffix)]), path]
        texts: dict[str, list[str]] = {}
        for file in pair:
            # One that has been included is there already, and may have been overridden.
            if file == pair[0] or file not in (*self._read, *including):
                _add(texts, self._one_file(file, including))
        return texts

    def _one_file(self, path: Path, including: tuple[Path, ...]) -> dict[str, list[str]]:
        if path in including:
            raise InputError(f"its files include each other: {' → '.join(p.name for p in (*including, path))}.")
        if path in self._read:
            return self._read[path]
        if len(self.files) == MAX_FILES:
            raise InputError(f"includes more than {MAX_FILES} files.")
        self.files.append(path)
        texts, own = dict[str, list[str]](), set[str]()
        for line in read_text(path, max_bytes=MAX_BYTES).split("\n"):
            line = _COMMENT.split(line, maxsplit=1)[0]
            key, equals, text = line.partition("=")
            if include := _INCLUDE.match(line):
                _add(texts, self._with_companion(self._included(include[1], path), (*including, path)))
            elif equals:
                key = "".join(key.split()).lower()
                texts[key] = [*(texts[key] if key in own else ()), text.strip().strip('"').strip()]
                own.add(key)
        self._read[path] = texts
        return texts

    def _included(self, argument: str, by: Path) -> Path:
        name = argument.strip().strip("\"'<>").replace("\\", "/").removeprefix("./")
        found = None if "/" in name else self._beside(name) or self._beside(f"{name}.asc")
        if found is None:
            raise InputError(
                f"{by.name} includes {name!r}, which is not in its folder. Only files there are read.",
                remedy="Copy it beside the others, and leave any folders out of the $INCLUDE line.",
            )
        return found

    def _beside(self, name: str) -> Path | None:
        """The scanner's file system ignores letter case."""
        alike = sorted(file for file in self._folder.iterdir() if file.name.lower() == name.lower() and file.is_file())
        return next((file for file in alike if file.name == name), next(iter(alike), None))


def _add(texts: dict[str, list[str]], more: dict[str, list[str]]) -> None:
    for key, values in more.items():
        texts[key] = list(dict.fromkeys([*texts.get(key, ()), *values]))


def _number(key: str, text: str) -> float:
    try:
        number = float(int(text, 16) if "0x" in text.lower() else text.replace(",", "."))
    except (ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number) or re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise InputError(f"has {key} = {text!r:.40}, which is not clearly a number.")
    return number
