"""Durations and engineering units, as the plant file writes them."""

import math
import re
from collections.abc import Mapping

from twin.errors import InputError

MINUTE, HOUR, DAY = 60.0, 3600.0, 86400.0
_SECONDS = {"d": DAY, "h": HOUR, "min": MINUTE, "s": 1.0, "ms": 0.001}


class Duration(float):
    """A span of time in seconds, a whole number of milliseconds, written like 500ms, 10s, 20min, 1h or 7d."""

    @classmethod
    def parse(cls, text: object) -> "Duration":
        match = re.fullmatch(r"\s*(\d{1,12}(?:\.\d+)?)\s*(ms|s|min|h|d)\s*", str(text))
        if not match:
            raise InputError(f'{text!r} is not a duration; write it like "500ms", "10s", "20min", "1h", "7d"')
        return cls(round(float(match[1]) * _SECONDS[match[2]], 3))

    @property
    def ms(self) -> int:
        return round(self * 1000)

    def __str__(self) -> str:
        for suffix, seconds in _SECONDS.items():
            count, rest = divmod(self.ms, round(seconds * 1000))
            if count and not rest:
                return f"{count}{suffix}"
        return "0s"


def spoken(seconds: float) -> str:
    """A rough duration for a sentence: '40 s', '25 min', '3.5 h', '4.0 days'."""
    if seconds < 2 * MINUTE:
        return f"{seconds:.0f} s"
    if seconds < 2 * HOUR:
        return f"{seconds / MINUTE:.0f} min"
    return f"{seconds / HOUR:.1f} h" if seconds < 2 * DAY else f"{seconds / DAY:.1f} days"


Units = Mapping[str, tuple[float, float]]
"""Unit name to (scale, offset): the model's value is scale * reading + offset. The model's unit is first."""


def _scaled(scales: dict[str, float]) -> Units:
    return {name: (scale, 0.0) for name, scale in scales.items()}


def concentration(molar_mass: float) -> Units:
    return _scaled({"mmol/l": 1, "mol/m3": 1, "mol/l": 1000, "umol/l": 0.001, "mg/l": 1 / molar_mass})


_US_GALLON = 0.003785411784  # m3
ANY: Units = {}  # taken as it comes, whatever its unit is called
TORQUE = _scaled({"Nm": 1, "kNm": 1000})
SPEED = _scaled({"rpm": 1, "1/min": 1, "rad/s": 30 / math.pi, "Hz": 60})
FREQUENCY = _scaled({"Hz": 1})
DENSITY = _scaled({"kg/dm3": 1, "kg/l": 1, "g/cm3": 1, "g/ml": 1, "kg/m3": 0.001, "g/l": 0.001})
MASS_FLOW = _scaled({"t/h": 1, "kg/h": 0.001, "kg/min": 0.06, "kg/s": 3.6})
FLOW = _scaled(
    {"m3/h": 1, "m3/min": 60, "m3/s": 3600, "m3/d": 1 / 24, "l/s": 3.6, "l/min": 0.06, "l/h": 0.001}
    | {"gpm": 60 * _US_GALLON, "MGD": 1e6 * _US_GALLON / 24}
)
PRESSURE = _scaled({"bar": 1, "mbar": 0.001, "Pa": 1e-5, "kPa": 0.01, "MPa": 10, "psi": 0.0689475729})
TEMPERATURE: Units = {"degC": (1, 0), "degF": (5 / 9, -160 / 9), "K": (1, -273.15)}
PH = _scaled({"pH": 1})


def fold_unit(name: str) -> str:
    """One spelling for 'm³/h', 'M3/H' and 'm^3/hr', or for '°C' and 'deg C'."""
    name = re.sub(r"[\s^·*.]", "", name.casefold())
    for written, plain in (("³", "3"), ("°", "deg"), ("º", "deg"), ("μ", "u"), ("/hr", "/h")):
        name = name.replace(written, plain)
    return {"c": "degc", "f": "degf"}.get(name, name)


def find_unit(name: str, units: Units) -> tuple[float, float] | None:
    """The conversion for a unit however it is spelt, or None if it isn't one of `units`."""
    return next((units[known] for known in units if fold_unit(known) == fold_unit(name)), None)
