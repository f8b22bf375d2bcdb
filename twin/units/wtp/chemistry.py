"""Carbonate chemistry: pH and the calcite saturation index from the alkalinities M and P.

Total carbon is C = M - P. With a = 10^-pH, the pH is the one root of

    M = [HCO3] + 2 [CO3] + [OH] - [H],        C = [CO2] + [HCO3] + [CO3]

With ion pairs, CaHCO3⁺ and CaCO3 count in M, in C and in the calcium too. The constants are Plummer and
Busenberg's, and activities follow Davies. Arguments are in mmol/l; the equations are in mol/l.
"""

import math
from typing import NamedTuple

import numpy as np

from twin.core.compiled import Array, kernel

LEAST_CARBON = 1e-9  # mol/l: a filter's state may stray to C ≤ 0, where no pH exists
C1, C2, KW, F, CALCIUM, BICARBONATE_PAIR, CARBONATE_PAIR, SOLUBILITY = range(8)  # the entries of `water`


class Water(NamedTuple):
    """What is fixed about the water."""

    ionic_strength: float = 0.01  # mol/l
    calcium: float = 2.0  # mmol/l
    ion_pairs: bool = False

    def at(self, celsius: float) -> Array:
        """The equilibrium constants at a temperature, with the activity coefficients folded in."""
        return _constants(float(celsius), float(self.ionic_strength), float(self.calcium), self.ion_pairs)


@kernel
def _constants(t: float, ionic_strength: float, calcium: float, ion_pairs: bool) -> Array:
    T, log_T = t + 273.15, math.log10(t + 273.15)
    k1 = 10 ** (-356.3094 - 0.06091964 * T + 21834.37 / T + 126.8339 * log_T - 1684915 / (T * T))
    k2 = 10 ** (-107.8871 - 0.03252849 * T + 5151.79 / T + 38.92561 * log_T - 563713.9 / (T * T))
    ks = 10 ** (-171.9065 - 0.077993 * T + 2839.319 / T + 71.595 * log_T)
    kw = 10 ** (-4470.99 / T + 6.0875 - 0.01706 * T)
    ka = 10 ** (1209.120 + 0.31294 * T - 34765.05 / T - 478.782 * log_T) if ion_pairs else 0.0
    kb = 10 ** (-1228.732 - 0.299440 * T + 35512.75 / T + 485.818 * log_T) if ion_pairs else 0.0
    root = math.sqrt(ionic_strength)
    f = 10 ** (-(0.4918 + 6.614e-4 * t + 4.975e-6 * t * t) * (root / (1 + root) - 0.3 * ionic_strength))
    f4 = f * f * f * f  # of a double charge
    return np.array([k1 / f, k2 * f / f4, kw, f, calcium / 1000, ka * f4, kb * f4 * f4, ks / (f4 * f4)])


@kernel
def _species(a: float, carbon: float, water: Array) -> tuple[float, float, float]:
    """At proton activity a: the alkalinity M, free carbonate and free calcium."""
    v = water[C2] / a  # [CO3] / [HCO3]
    free = 1 + a / water[C1] + v  # unpaired carbon / [HCO3]
    calcium, paired = water[CALCIUM], water[BICARBONATE_PAIR] + water[CARBONATE_PAIR] * v
    if paired > 0:  # the balances of calcium and carbon make a quadratic
        middle = free + paired * (carbon - calcium)
        calcium = 2 * calcium * free / (middle + math.sqrt(middle * middle + 4 * paired * calcium * free))
    bicarbonate = carbon / (free + paired * calcium)
    charges = 1 + 2 * v + calcium * (water[BICARBONATE_PAIR] + 2 * water[CARBONATE_PAIR] * v)
    return bicarbonate * charges + (water[KW] * v / water[C2] - a) / water[F], v * bicarbonate, calcium


@kernel
def _first_guess(m: float, carbon: float, water: Array) -> float:
    """The root without water's own ions and without pairs."""
    p = m - carbon
    return water[C1] * (math.sqrt(p * p + 4 * m * (m - 2 * p) * water[C2] / water[C1]) - p) / (2 * m)


@kernel
def _activity(m: float, carbon: float, water: Array) -> float:
    """Secant steps from the first guess; bisection if they stray."""
    a = _first_guess(m, carbon, water)
    if m > 0 and a > 0:
        old, a = a, 1.001 * a
        old_excess = _species(old, carbon, water)[0] - m
        for _ in range(8):
            excess = _species(a, carbon, water)[0] - m
            old, old_excess, a = a, excess, a - excess * (a - old) / (excess - old_excess)
            if not a > 0:
                break
            if abs(a - old) < 1e-5 * a:
                return a
    low, high = 1e-15, 10.0
    for _ in range(45):
        a = math.sqrt(low * high)
        if _species(a, carbon, water)[0] > m:
            low = a
        else:
            high = a
    return a


@kernel
def ph(m: float, p: float, water: Array) -> float:
    """Of water with these alkalinities."""
    return -math.log(_activity(m / 1000, max((m - p) / 1000, LEAST_CARBON), water)) / math.log(10.0)


@kernel
def p_at(target: float, m: float, water: Array) -> float:
    """The P at which water of this M has a pH. At a given pH, M is all but linear in the carbon."""
    a, carbon = 10.0**-target, max(m / 1000, LEAST_CARBON)
    own = _species(a, 0.0, water)[0]  # of the water's own ions
    for _ in range(3):
        carbon *= (m / 1000 - own) / (_species(a, carbon, water)[0] - own)
    return m - 1000 * carbon


@kernel
def ph_of_many(m: Array, p: Array, water: Array) -> Array:
    """`ph` for a cloud of like waters, which one Newton step each brings to within 0.0001.

    The first water is solved in full. Its root corrects the others' first guesses, and its slope serves them
    all. A water whose step is not tiny is unlike the first, and is solved in full too.
    """
    alkalinity, carbon = m[0] / 1000, max((m[0] - p[0]) / 1000, LEAST_CARBON)
    root = _activity(alkalinity, carbon, water)
    correction = root / _first_guess(alkalinity, carbon, water)
    reach = 1e-6 / (_species(root * (1 + 1e-6), carbon, water)[0] - _species(root, carbon, water)[0])
    guesses, steps = np.empty(len(m)), np.empty(len(m))
    for i in range(len(m)):  # no branch and no logarithm, so that this loop runs on vector registers
        alkalinity, carbon = m[i] * 1e-3, (m[i] - p[i]) * 1e-3
        guesses[i] = correction * _first_guess(alkalinity, carbon, water)
        steps[i] = reach * (alkalinity - _species(guesses[i], carbon, water)[0])
    for i in range(len(m)):
        near = abs(steps[i]) < 2e-4 and abs(guesses[i] / root - 1) < 0.2
        guesses[i] = (
            math.log(guesses[i] * (1 + steps[i])) / -math.log(10.0) if near else ph(m[i], p[i], water)
        )
    return guesses


@kernel
def saturation_index(m: float, p: float, water: Array) -> float:
    """Of calcite: below 0 the water corrodes, and above it scales."""
    carbon = max((m - p) / 1000, LEAST_CARBON)
    _, carbonate, calcium = _species(_activity(m / 1000, carbon, water), carbon, water)
    return math.log10(calcium * carbonate / water[SOLUBILITY])
