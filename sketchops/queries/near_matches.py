"""The live ids that a mistyped one may stand for."""

from __future__ import annotations

import unicodedata
from difflib import get_close_matches

import numpy as np

from sketchops.core.ids import MAX_ID_BYTES
from sketchops.core.vertices import VertexNames

LISTED = 3
# Each way of matching is used up to the size at which it takes about a tenth of a second.
MAX_SCANNED = 100_000
MAX_COMPARED = 10_000
_MAX_COMPARED_LETTERS = 100
_MAX_HINTED = 3


def near_matches(names: VertexNames, typed: str) -> list[str]:
    """Ids that differ only in case, accents, outer spaces or leading zeros; failing that, by a letter or two."""
    spellings = other_spellings(typed)
    found = [text for text, number in zip(spellings, names.find(spellings), strict=True) if number >= 0]
    if found or len(names) > MAX_SCANNED:
        return found[:LISTED]
    alike: dict[str, list[str]] = {}
    for text in names.text(np.arange(len(names))):
        alike.setdefault(_plain(text), []).append(text)
    wanted = _plain(typed)
    if wanted in alike:
        return sorted(alike[wanted])[:LISTED]
    # Every number is a digit away from others, so those would be no hint.
    if len(names) > MAX_COMPARED or len(wanted) > _MAX_COMPARED_LETTERS or wanted.isdecimal():
        return []
    return [text for close in get_close_matches(wanted, alike, LISTED, 0.8) for text in alike[close]][:LISTED]


def near_matches_of(names: VertexNames, typed: list[str]) -> dict[str, list[str]]:
    """For the first few of these ids that name no vertex, the near matches of each that has any."""
    absent = dict.fromkeys(text for text, number in zip(typed, names.find(typed), strict=True) if number < 0)
    return {text: found for text in list(absent)[:_MAX_HINTED] if (found := near_matches(names, text))}


def other_spellings(typed: str) -> list[str]:
    bare = typed.strip()
    spellings = [bare, bare.lower(), bare.upper(), bare.title(), bare.capitalize(), bare.lstrip("0")]
    return [text for text in dict.fromkeys(spellings) if 0 < len(text.encode()) <= MAX_ID_BYTES]


def _plain(text: str) -> str:
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text)
        text = "".join(letter for letter in letters if unicodedata.category(letter) not in ("Mn", "Cf"))
    return text.strip().casefold()
