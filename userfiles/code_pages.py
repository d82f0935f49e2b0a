"""Which code page a file that is not UTF-8 is likely to be in. A few names are all there is to go by."""

from __future__ import annotations

import re

WESTERN = "cp1252"

_SAMPLE_BYTES = 200_000
_RUSSIAN = re.compile(rb"[\xc0-\xff\xa8\xb0\xb8\xb9\xab\xbb\x96]+")  # its letters, and ° № « » –


def likely_code_page(data: bytes) -> str:
    sample = data[:_SAMPLE_BYTES]
    runs = re.findall(rb"[\x80-\xff]+", sample)
    high = sum(map(len, runs))
    if 2 * sum("\ufffd" in run.decode(errors="replace") for run in runs) <= len(
        runs
    ):  # UTF-8, with something pasted in
        return WESTERN
    # Western accents stand in ones and twos among plain letters. Other scripts make whole words.
    accents = re.findall(rb"(?<=[A-Za-z]{2})[\x80-\xff]{1,2}(?![\x80-\xff])", sample)
    accents += re.findall(rb"(?<![\x80-\xff])[\x80-\xff]{1,2}(?=[a-z])", sample)
    signs = [run for run in runs if (len(run) == 1 and run < b"\xc0") or not run.strip(b"\xa0")]
    if 2 * sum(map(len, accents + signs)) >= high and max(map(len, runs), default=0) < 4:
        return WESTERN
    if all(map(_RUSSIAN.fullmatch, runs)):
        return "cp1251"
    japanese = 3 * sum(run[0] < 0xA0 for run in runs) > len(runs)
    for page in ("cp932", "gbk") if japanese else ("gbk", "cp932"):
        try:
            data.decode(page)
        except UnicodeDecodeError:
            continue
        return page
    return "cp1251" if 2 * sum(len(run) for run in runs if len(run) > 2) > high else WESTERN
