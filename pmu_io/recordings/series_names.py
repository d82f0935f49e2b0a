"""Which column is which, from plain names. Each guess is a group of columns; only a sole guess is taken."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from pathlib import Path

from userfiles.errors import InputError
from userfiles.table import find_name, listing
from userfiles.table_header import cells_of

Guesses = list[list[int]]

_PHASES = ("a b c", "1 2 3", "r s t", "r y b", "ab bc ca", "12 23 31", "an bn cn")
_LATIN = str.maketrans("АВС", "ABC")  # from their Cyrillic twins
_UNITS = {"в": "v", "кв": "kv", "гц": "hz", "伏": "v", "千伏": "kv", "赫兹": "hz"}
_DATE = "date|fecha|datum|data|dato|дата|日期"
_FREQUENCY = r"fre[qck]|fréq|częstot|частот|频率|周波数|^f\b|\bhz$|\bf$"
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
        if what == "voltage" and not guesses:
            cause += ", or --voltage none to take it as healthy"
    raise InputError.at(path, None, f"{cause}. The columns are {listing(names)}")


def choose_several(
    path: Path, names: Sequence[str], what: str, given: str | None, guess: Callable[[Sequence[str]], Guesses]
) -> list[int]:
    """As `choose`, where ``given`` may be names joined by commas."""
    several = given.split(",") if given and find_name(path, names, given) is None else [given]
    return [at for name in several for at in choose(path, names, what, name, guess)]


def beside(frequency: str, names: Sequence[str], guess: Callable[[Sequence[str]], Guesses]) -> Guesses:
    """Of several guesses, those at the frequency's own place: 'West VM' for 'West F'."""
    place = {word for word in words(frequency).split() if not re.search(_FREQUENCY, word)}
    if len(guesses := guess(names)) < 2:
        return guesses
    return guess([name if place <= set(words(name).split()) else "" for name in names]) or guesses


def words(name: str) -> str:
    """``AnalyzerL1Frequency`` is ``analyzer l 1 frequency``."""
    name = name.replace("кV", "kV").replace("kВ", "kV").replace("KВ", "kV")
    name = re.sub(r"(?i)p\.u\.?", " pu ", name.replace("kV", " kv "))
    name = re.sub(
        r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=[\u0400-\uffff])|(?<=[\u0400-\uffff])(?=[A-Za-z])", " ", name
    )
    found = re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFKC", name).casefold())
    return " ".join(_UNITS.get(word, word) for word in found)


def times(names: Sequence[str]) -> Guesses:
    units = r"( (s|sec|seconds|[mnuμ]s|min|h|utc|gmt|local))*"
    return (
        _matching(names, rf"^(time ?stamp|date ?time|time|t){units}$")
        or _matching(
            names,
            r"\b(time ?stamp|date ?time|time|zeit(stempel)?|uhrzeit|tiempo|tempo|h?ora|temps|heure|tijd|tid"
            r"|czas|время|时间)\b(?! (code|qual|zone|base))",
        )
        or _matching(names, r"\b(soc|second of century)\b")
        or _matching(names, rf"^({_DATE}|utc|epoch|ticks|dtm|ts|seconds|secs?|elapsed)\b")
    )


def dates(names: Sequence[str]) -> Guesses:
    return _matching(names, rf"^({_DATE})( utc| local)?$")


def fractions(names: Sequence[str]) -> Guesses:
    return _matching(
        names,
        r"\b(frac ?sec|fos$|fraction of sec|sub ?sec)|^((milli|micro|nano)(s|sec|seconds?)|[muμn]s(ec)?)$",
    )


def frequencies(names: Sequence[str]) -> Guesses:
    guesses = _matching(names, _FREQUENCY, _NOT_FREQUENCY)
    phases = _three_phases(names, guesses)
    return [phases[:1]] if phases else guesses


def voltages(names: Sequence[str], phases: Sequence[str] = ()) -> Guesses:
    """``phases`` are those that the file states, if it does."""
    pattern = (
        r"volt|tensi[oó]n|tensão|spann[ui]ng|napięcie|напряж|电压|電圧"
        r"|^[vu](l?[abcrst]{1,2}n?|l|ln|ll|m|mag|rms|pu|pos|pm)?\b|\bk?v$|\bv(pm|m|mag)\b"
    )
    guesses = _matching(names, pattern, _NOT_VOLTAGE)
    three = _three_phases(names, guesses) or _stated_phases(phases, guesses)
    return [three] if three else guesses


def statuses(names: Sequence[str]) -> Guesses:
    return _matching(names, r"^(pmu )?stat(us)?( word| flags?)?$|\bstat$")


def _matching(names: Sequence[str], pattern: str, unless: re.Pattern[str] | None = None) -> Guesses:
    """Under stacked headers, a column's own cell counts as well as its whole name."""
    return [
        [at]
        for at, name in enumerate(names)
        if any(re.search(pattern, words(each)) for each in (name, *cells_of(name)[-1:]))
        and not (unless and unless.search(words(name)))
    ]


def _stated_phases(phases: Sequence[str], guesses: Guesses) -> list[int] | None:
    """The only channels of phases A, B and C."""
    stated = sorted((phases[at].upper().translate(_LATIN), at) for (at,) in guesses) if phases else []
    for group in (("A", "B", "C"), ("L1", "L2", "L3"), ("R", "S", "T")):
        if tuple(phase for phase, _ in stated if phase in group) == group:
            return [at for phase, at in stated if phase in group]
    return None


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
