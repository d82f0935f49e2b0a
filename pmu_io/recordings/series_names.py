"""Which column is which, from plain names. Each guess is a group of columns; only a sole guess is taken."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from userfiles.errors import InputError
from userfiles.table import find_name, listing

Guesses = list[list[int]]

_PHASES = ("a b c", "1 2 3", "r s t", "r y b", "ab bc ca", "12 23 31", "an bn cn")
_NOT_FREQUENCY = re.compile(r"rocof|d ?f ?d ?t|\bd ?freq|\bdf\b|hz s\b|dev|delta|err|nom|rate|mhz|m hz|sampl")
_NOT_VOLTAGE = re.compile(
    r"ang|\bdeg|\brad|\bphi\b|thd|nom|\bneg|zero|unbal|freq|\bhz\b|\breal\b|\bimag|\b[km]?var\b"
)


def choose(
    path: Path, names: Sequence[str], what: str, given: str | None, guess: Callable[[Sequence[str]], Guesses]
) -> list[int]:
    if given is not None:
        if (at := find_name(path, names, given.strip())) is not None:
            return [at]
        cause = f"has no column {given!r} for --{what}"
    elif len(guesses := guess(names)) == 1:
        return guesses[0]
    else:
        cause = (
            f"{'several columns look' if guesses else 'no column looks'} like the {what}; give --{what} COL"
        )
    raise InputError.at(path, None, f"{cause}. The columns are {listing(names)}")


def words(name: str) -> str:
    """``AnalyzerL1Frequency`` is ``analyzer l 1 frequency``."""
    name = re.sub(r"(?i)p\.u\.?", " pu ", name.replace("kV", " kv "))
    return " ".join(re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()))


def times(names: Sequence[str]) -> Guesses:
    units = r"( (s|sec|seconds|[mnuµ]s|min|h|utc|gmt|local))*"
    return (
        _matching(names, rf"^(time ?stamp|date ?time|time|t){units}$")
        or _matching(
            names, r"\b(time ?stamp|date ?time|time|zeit|tiempo|hora|temps|heure)\b(?! (code|qual|zone))"
        )
        or _matching(names, r"^(date|fecha|datum|utc|epoch|soc|ts|seconds|secs?|elapsed)\b")
    )


def dates(names: Sequence[str]) -> Guesses:
    return _matching(names, r"^(date|fecha|datum)( utc| local)?$")


def frequencies(names: Sequence[str]) -> Guesses:
    guesses = _matching(names, r"fre[qck]|fréq|^f$|^f\b|\bhz$|\bf$", _NOT_FREQUENCY)
    phases = _three_phases(names, guesses)
    return [phases[:1]] if phases else guesses


def voltages(names: Sequence[str]) -> Guesses:
    pattern = (
        r"volt|tensi[oó]n|spannung|^[vu](l?[abcrst]{1,2}n?|l|ln|ll|m|mag|rms|pu|pos|pm)?\b|\bk?v$|\bvpm\b"
    )
    guesses = _matching(names, pattern, _NOT_VOLTAGE)
    return [phases] if (phases := _three_phases(names, guesses)) else guesses


def statuses(names: Sequence[str]) -> Guesses:
    return _matching(names, r"^(pmu )?stat(us)?( word| flags?)?$")


def _matching(names: Sequence[str], pattern: str, unless: re.Pattern[str] | None = None) -> Guesses:
    spelled = enumerate(map(words, names))
    return [[at] for at, name in spelled if re.search(pattern, name) and not (unless and unless.search(name))]


def _three_phases(names: Sequence[str], guesses: Guesses) -> list[int] | None:
    """Three names that differ only in their phase, with nothing beside them but a neutral."""
    spelled = {words(names[at]): at for (at,) in guesses}
    for name in spelled:
        for first, *others in map(str.split, _PHASES):
            # A bare 1, 2 and 3 may as well be three buses, so numbers need an L, a U or "phase".
            before = r"(?:(?<=l )|(?<=\bu )|(?<=phase ))" if first == "1" else r"(?:\b|(?<=\b[uv]))"
            for place in re.finditer(rf"{before}{first}\b", name):
                head, tail = name[: place.start()], name[place.end() :]
                group = [head + phase + tail for phase in (first, *others)]
                neutral = any(head + phase + tail in spelled for phase in "n0")
                if all(each in spelled for each in group) and len(guesses) == 3 + neutral:
                    return [spelled[each] for each in group]
    return None
