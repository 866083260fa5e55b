"""Telling a slip of the keyboard from the name of another thing."""

import difflib
import re
from collections.abc import Collection, Iterable

#: What the papers, pypulseq and mri-nufft call some of our keys.
_ALSO_CALLED = {
    **dict.fromkeys(("gmax", "maxgrad"), "gradient_mt_per_m"),
    **dict.fromkeys(("smax", "maxslew"), "slew_t_per_m_per_s"),
    "nc": "shots",
}


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a sentence for an error message about an unknown word.

    Args:
        word: What the user typed.
        known: The words that would do.

    Returns:
        "Did you mean …?" if one of them was probably meant, and otherwise a list of all.
    """
    choices = sorted(known)
    if meant := nearest(word, choices):
        return f"Did you mean {meant}?"
    return f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from."


def nearest(word: str, known: Collection[str]) -> str | None:
    """Return the known word that `word` misspells, shortens or stands for, if there is one."""
    if ours := _ALSO_CALLED.get("".join(_parts(word))):
        return ours if ours in known else None
    fitting = [choice for choice in sorted(known) if _may_mean(_parts(word), _parts(choice))]
    return next(iter(difflib.get_close_matches(word.lower(), fitting, n=1, cutoff=0)), None)


def _parts(word: str) -> list[str]:
    return re.findall(r"[^\W_]+", word.lower())


def _may_mean(typed: list[str], known: list[str]) -> bool:
    """Parts may be left out, run together, cut short or mistyped, and a unit may be another."""
    if not typed or "".join(known).startswith("".join(typed)):
        return bool(typed)
    if len(typed) == len(known) > 1 and typed[:-1] == known[:-1] and _is_unit(known[-1]) and typed[-1].isalpha():
        return len(typed[-1]) <= 3 or typed[-1].startswith(known[-1])
    left = iter(known)
    return all(any(_alike(a, b) for b in left) for a in typed) and (len(typed[0]) > 3 or _alike(typed[0], known[0]))


def _is_unit(part: str) -> bool:
    return part.isalpha() and len(part) <= 3


def _alike(typed: str, known: str) -> bool:
    """In a short part, or one with a digit, a single character makes another thing: TI and TE, or 3 T and 7 T."""
    if typed == known or not (typed + known).isalpha():
        return typed == known
    if len(typed) >= 3 and known.startswith(typed):
        return True
    return max(len(typed), len(known)) >= 4 and difflib.SequenceMatcher(None, typed, known).ratio() >= 0.75
