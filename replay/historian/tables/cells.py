"""What one cell holds, judged by itself."""

import re
import unicodedata
from enum import Enum, auto
from functools import lru_cache

from replay.historian.times.stamps import take_apart

STATES = dict.fromkeys(
    ("on", "true", "yes", "open", "opened", "running", "run", "active", "ein", "wahr"), 1.0
)
STATES |= dict.fromkeys(("off", "false", "no", "closed", "stopped", "stop", "inactive", "aus", "falsch"), 0.0)

_NUMBER = re.compile(
    r"[-+]?(?:\d{1,3}(?:[ ',.]\d{3})+(?:[.,]\d*)?|\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?(?!\d)"
)
_FAULT = re.compile(
    r"[-*?#]+|[-+]?(?:nan|inf|infinity)|n/?a|n\.a\.|null|none|nil|\\n|#[a-z/0]+[!?]?|\[-\d+\].*|-?1\.#\w+"
    r"|.*\b(?:bad|fail(?:ed|ure)?|error|err|fault|timeout|invalid|missing"
    r"|no (?:good )?(?:data|result|sample|value)|unavailable|unknown|undefined"
    r"|(?:out|over|under) ?(?:of )?range|not? ?connect\w*|(?:intf )?shut(?:down)?|scan off"
    r"|pt created|configure|arc off-line|out of serv\w*)\b.*"
)
_ATOM = (
    r"(?:[kMmcdhµμun]?(?:m|g|l|L|s|Pa|bar[ag]?|W|Wh|V|VAr?|var|A|Hz|N|Nm|J|S|mol|val|eq|Ohm|Ω)|(?i:min|hr?|sec|day|d|t"
    r"|kg|ft|in|lbs?|gal|bar[ag]?|psi[ag]?|kpa|rpm|rad|rev|pp[mb]|[nf]tu|fnu|gp[mhd]|mgd|s?cf[ms]|lpm|ph|pct|mph|kwh?"
    r"|m(?=[23²³])|l|deg(?:rees?)? ?[cfk]?|[°º] ?[cf]?|mmhg|(?:mm|in)h2o|percent|volts?|amps?)"
    r"|[NS]m|U|[CFK%‰])(?:\^?(?:-1|-?[23])|[²³])?"
)
_UNIT = re.compile(rf"(?:{_ATOM}|1(?=/))(?:[/·*. ]{_ATOM}){{0,3}}|% ?\w{{1,4}}")
_SUFFIX = re.compile(r"(?:[^\W\d_]|[%°‰\"])[\w/%°·.^()-]{0,13}(?: [\w/%°.()-]{1,8}){0,2}")
THOUSANDS = {"k": 1e3, "Tsd": 1e3, "тыс": 1e3, "万": 1e4, "Mil": 1e6, "Mio": 1e6, "Bil": 1e9, "Tri": 1e12}
UNIT_OR_THOUSANDS = {"K": 1e3, "M": 1e6, "G": 1e9, "B": 1e9}  # or kelvin, molar, gauss and bytes


class Form(Enum):
    """What a cell looks like."""

    EMPTY = auto()
    NUMBER = auto()
    DATE = auto()  # with or without a time of day
    CLOCK = auto()  # a time of day alone
    TEXT = auto()


TIMES = (Form.DATE, Form.CLOCK)


@lru_cache(maxsize=50_000)
def form(cell: str) -> Form:
    if not cell:
        return Form.EMPTY
    if is_number(plain(cell)) or with_unit(plain(cell)):
        return Form.NUMBER
    if len(cell) < 80 and (stamp := take_apart(cell)):
        return Form.DATE if stamp.date else Form.CLOCK
    return Form.TEXT


def plain(cell: str) -> str:
    """A cell without typography: wide digits, odd spaces and dashes, and a minus as in - 5, 5- or (5)."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate({0x2212: "-", 0x2013: "-", 0x2019: "'"})
    cell = cell.strip().lstrip("'")
    if cell.startswith(("+ ", "- ")):
        return cell[0] + cell[1:].lstrip()
    if cell.endswith(("-", ")")) and (found := re.fullmatch(r"(\d[\d.,' ]*)-|\((\d[\d.,' ]*)\)", cell)):
        return f"-{found[1] or found[2]}"
    return cell


def is_number(text: str) -> bool:
    """With either decimal mark, and with or without marks between thousands."""
    return _NUMBER.fullmatch(text) is not None


def with_suffix(text: str) -> tuple[str, str] | None:
    """The number and what follows it in '3,12 mWS', if that has the shape of a unit."""
    if not (found := _NUMBER.match(text)):
        return None
    suffix = text[found.end() :].strip()
    return (found[0], suffix) if _SUFFIX.fullmatch(suffix) and not is_fault(suffix) else None


def with_unit(text: str) -> tuple[str, str] | None:
    """The number and the known unit of '4.78 m3/h'. A multiplier counts as part of the unit: '1.5 K rpm'."""
    if not (found := _NUMBER.match(text)):
        return None
    suffix = text[found.end() :].strip()
    first, _, rest = suffix.partition(" ")
    scaled = first in THOUSANDS or (first in UNIT_OR_THOUSANDS and not found[0].isdecimal())
    return (found[0], suffix) if is_unit(suffix) or (scaled and (not rest or is_unit(rest))) else None


def is_unit(text: str) -> bool:
    """Is it built of the usual symbols, like m3/h?"""
    return _UNIT.fullmatch(text) is not None


def is_sure_unit(text: str) -> bool:
    """Is it a unit beyond doubt? A column or a tag may well be named pH, A, T1 or FT2."""
    if re.fullmatch(r"[\[(].*[\])]|(?:[NScdk]?m[23]|min-1|[sh]-1)", text):
        return True
    return is_unit(text) and not re.fullmatch(r"FT|IN|val|(?i:ph|[a-z]|[a-z]+-?\d)", text)


def is_rate(text: str) -> bool:
    """Is it shaped like a unit per unit, in any script: м3/ч or obr/min?"""
    return (
        text.islower()
        and not is_fault(text)
        and bool(re.fullmatch(r"[^\W\d_]{1,4}\d?/[^\W\d_]{1,4}\d?", text))
    )


def is_fault(text: str) -> bool:
    """Is this a usual way to say that there is no value?"""
    return len(text) < 200 and _FAULT.fullmatch(text.casefold()) is not None


def is_reading(cell: str) -> bool:
    """Could an instrument's column hold this?"""
    return form(cell) is Form.NUMBER or cell.casefold() in STATES or is_fault(cell)
