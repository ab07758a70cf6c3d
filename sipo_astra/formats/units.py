"""Units as people write them in a heading or a file's header. Pint knows what they are."""

import re
import unicodedata
from functools import cache
from typing import Any

_TERM = re.compile(
    r"\s*(/|\bper\b)?[\s.·⋅*]*(sq\b\.? ?|square )?([^\W\d_]+)"
    r"(?:\s*(?:\^|\*\*)?\s*[({]?(-?\d)[)}]?)?"  # its power
)
_BRACKETS = r"[(\[]([^()\[\]]*(?:\(-?\d\)[^()\[\]]*)*)[)\]]"
_MOST_WORDS = 8
_ALIASES = {"mil": "thou", "mils": "thou", "micro": "um"}  # pint's mil is an angle


@cache
def _registry() -> Any:
    import pint  # slow to import

    return pint.UnitRegistry()


def _word(name: str) -> Any:
    """Case is lost in headings, so a final j or w is a joule or a watt, and m is milli."""
    name = _ALIASES.get(
        name, name[:-1] + name[-1].upper() if re.fullmatch(".?[jw]", name) else name
    )
    return _registry().Quantity(1.0, name) if _registry().parse_unit_name(name) else None


def is_unit(text: str) -> bool:
    return _terms(text) is not None


def _terms(text: str) -> list[Any] | None:
    """Its factors. Nothing goes to pint's own parser, which evaluates arithmetic."""
    text = unicodedata.normalize("NFKC", text).lower().replace("\u2212", "-").replace("_", " ")
    text = re.sub(r"\b([muμk]) ([jw])\b", r"\1\2", text.strip())
    terms, under = [], False
    if _TERM.sub("", text).strip(" ."):
        return None
    for divides, squared, name, power in _TERM.findall(text):
        if (unit := _word(name)) is None:
            return None
        under |= bool(divides)
        terms.append(unit ** (int(power or 1) * (2 if squared else 1) * (-1 if under else 1)))
    return terms or None


def factor(text: str, wanted: str) -> float | None:
    """How many of `wanted` make the unit in `text`, if that is one of their kind."""
    if not (terms := _terms(text)):
        return None
    whole = terms[0]
    for term in terms[1:]:
        whole = whole * term
    # A name such as dose_mJ_cm2 cannot hold its stroke.
    for unit in [whole, terms[0] / terms[1]] if len(terms) == 2 else [whole]:
        if unit.is_compatible_with(wanted):
            return float(unit.m_as(wanted))
    return None


def factor_in(heading: str, wanted: str) -> float | None:
    """The same for the unit within a heading: in brackets, or else among its last words."""
    for text in re.findall(_BRACKETS, heading):
        if found := factor(text, wanted):
            return found
    words = re.sub(r"[_,:;]", " ", re.sub(_BRACKETS, " ", heading)).split()[-_MOST_WORDS:]
    if words and "/" in words[0]:  # as in dose/mJ cm-2
        words[:1] = words[0].partition("/")
    for stop in range(len(words), 0, -1):
        for start in range(stop):
            before, run, after = words[start - 1 : start], words[start:stop], words[stop : stop + 1]
            scaled = any(re.search(r"\d$", word) and not word[0].isalpha() for word in before)
            goes_on = any(re.match(r"/|per$|.*-\d", word) or run == ["in"] for word in after)
            if not scaled and not goes_on and (found := factor(" ".join(run), wanted)):
                return found
    return None


def seems_to_name_one(heading: str) -> bool:
    return bool(
        re.search(r"[(\[][^-)\]]|/|\bin \S+$|(?<![a-z])[muμk]?[jw](?![a-z])|joule|watt", heading)
    )
