"""The many ways to write a time of day, brought to one: 14:30:15, or 2:30:15 PM."""

import re

_MORNING_AFTERNOON = """
    am/pm πμ/μμ vorm/nachm vm/nm fm/em dop/odp dop/pop dopoludnia/popoludní de/du ap/ip öö/ös sa/ch pg/ptg
    pd/md fh/eh дп/пп ص/م 上午/下午 凌晨/晚上 早上/中午 午前/午後 오전/오후 पूर्वाह्न/अपराह्न
    ก่อนเที่ยง/หลังเที่ยง priekšp/pēcp priešpiet/popiet
"""
HALVES = {
    word: half
    for pair in _MORNING_AFTERNOON.split()
    for word, half in zip(pair.split("/"), ("AM", "PM"), strict=True)
}
_WORD = r"[^\s\d.,:;/+()\[\]-]+"
_HALF = rf"({_WORD}(?:\.\s?[^\W\d_](?![^\W\d_]))?\.?)"  # PM, μ.μ., p. m. or nachm.
_CLOCK = r"(\d\d?[:.]\d\d(?:[:.,]\d+){0,2})"
_HALF_AFTER = re.compile(rf"(?<![\d:.]){_CLOCK}\s?{_HALF}")
_HALF_BEFORE = re.compile(rf"{_HALF}\s?{_CLOCK}$")
_HOUR_ALONE = re.compile(rf"(^|\d,? |\d[T_])(\d\d?)\s?{_HALF}(?=$| [A-Z]{{3,4}}$)")
_LETTERS = re.compile(  # 14h30, 14 h 30 min 15 s, 14時30分, 14u30, 14 Uhr
    r"(?<![\d:.])(\d\d?) ?(?:[hu時时点點시ч]|uhr)\.?"
    r"(?: ?(\d\d?)(?: ?(?:mi?n|m|мин|[分분':])\.?(?: ?(\d\d?(?:[.,]\d+)?) ?(?:sec|s|с|[秒초])?)?)?)?(?!\w)",
    re.IGNORECASE,
)
_TRAILING = re.compile(r"(?<=\d[:.]\d\d) ?(?:h|hrs?|hs|uhr|uur|ч)\.?$", re.IGNORECASE)  # 14:30 h


def half_of_day(text: str) -> str | None:
    """AM or PM, for either in any language."""
    word = re.sub(r"[\s.]", "", text).casefold()
    return HALVES.get(word) or {"a": "AM", "p": "PM"}.get(word)


def plain_clock(text: str) -> str:
    """The text with colons in its time of day, and AM or PM after it. Any other text comes back as it was."""
    text = re.sub("[\u200e\u200f]", "", text).replace("\u202f", " ").replace("\xa0", " ").replace("：", ":")
    text = _TRAILING.sub("", text)
    text = _LETTERS.sub(lambda x: f"{x[1]}:{x[2] or 0:0>2}" + (f":{x[3]}" if x[3] else ""), text)
    text = _HALF_AFTER.sub(lambda x: _with_half(x[1], x[2]) or x[0], text)
    text = _HOUR_ALONE.sub(_whole_hour, text)
    return _HALF_BEFORE.sub(_half_first, text)


def _with_half(clock: str, word: str) -> str | None:
    return (
        f"{clock.replace('.', ':', 2 * (':' not in clock))} {half}" if (half := half_of_day(word)) else None
    )


def _whole_hour(found: re.Match[str]) -> str:
    """Alone in a cell, 10 A is a current."""
    before, hour, word = found.groups()
    clock = _with_half(f"{hour}:00", word)
    return (
        before + clock if clock and (before or word.replace(".", "").casefold() in ("am", "pm")) else found[0]
    )


def _half_first(found: re.Match[str]) -> str:
    """Before a clock, Sa is a Saturday, and de or a is a preposition."""
    word, clock = found.groups()
    if word[0] in "日일":  # the end of the date
        return word[0] + _half_first(again) if (again := _HALF_BEFORE.match(found[0][1:])) else found[0]
    spelt = (
        None if word.casefold().rstrip(".") in ("sa", "a", "p") or word == "de" else _with_half(clock, word)
    )
    return f" {spelt}" if spelt else found[0]
