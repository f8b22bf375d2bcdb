"""A water works that is not the model, written from the balances of alkalinity and carbon.

Raw water is dosed with acid in a stirred tank, where free CO2 crosses the surface. A sand filter nitrifies,
and a main carries the water away, mostly as a plug. The works' own PI holds the first probe's reading.

The raw water, the ammonium and the temperature wander. The probes lag, drift, and are calibrated every
fortnight, and the ammonium is known only from lab samples. Both go in the journal. The true k12 is the
transfer coefficient of CO2.

Some features are off unless a scenario gives their size: tanks that work smaller than drawn, backwashes,
probes with a wrong slope, and a dosing pump that delivers less than it logs.
"""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from twin.core.compiled import Array, kernel
from twin.identify.simulation.scenario import Upset
from twin.identify.simulation.unlike import Moment, Noise, OrnsteinUhlenbeck, Size, Trial
from twin.spec.quantities import DAY, HOUR, MINUTE

SIZES = {
    "k12": Size(0.07, 0.14),  # 1/min
    "k3": Size(2.4, 3.8),
    "probe_noise": Size(0.007, 0.013),  # pH
    "setpoint": Size(7.65, 7.71),  # pH, of the PI
    "memory": Size(2, 5),  # days, of all that wanders
    "raw_alkalinity": Size(0.025, 0.05, off=0),  # a standard deviation, like the next three; a fraction
    "raw_ph": Size(0.035, 0.07, off=0),
    "ammonium": Size(0.1, 0.2, off=0),  # a fraction
    "temperature": Size(0.5, 1.5, off=0),  # °C
    "daily_flow": Size(0.18, 0.32, off=0),  # an amplitude, as a fraction
    "plug_flow": Size(0.8, 1.0, off=0),  # the share of the main
    "free_co2": Size(1, 1, off=0),  # drives the exchange; without it, the alkalinity P does
    "open_air": Size(0, 1, off=0),  # the air above the tank: 0 is in balance with the raw water, 1 is fresh
    "probe_lag": Size(60, 180, off=0),  # s
    "calibration": Size(0.01, 0.02, off=0),  # pH, a standard deviation
    "probe_drift": Size(0.002, 0.004, off=0),  # pH a day, a standard deviation
    "lab_error": Size(0.02, 0.08, off=0),  # a fraction
    "weekly_lab": Size(0, 1, off=0),  # over a half, the ammonium is sampled weekly and not daily
    "acid_volume": Size(1, 1, off=1),  # the share of the drawn volume that works, like the next two
    "filter_volume": Size(1, 1, off=1),
    "main_volume": Size(1, 1, off=1),
    "wash_every": Size(0, 0, off=0),  # days between backwashes, which the signal `pause` logs; 0 is never
    "wash_loss": Size(0.3, 0.6),  # the share of the nitrification that a backwash takes away
    "wash_recovery": Size(1.5, 3),  # hours, a time constant
    "probe_slope": Size(1, 1, off=1),  # about pH 7, as a share of the ideal
    "pump_delivery": Size(1, 1, off=1),  # the share of the logged dose that arrives
    "calibrated_first": Size(0, 0, off=0),  # over a half, both probes are calibrated at the start
}
UNIT: Mapping[str, Any] = {
    "kind": "wtp",
    "tags": {
        **{name: name for name in ("ph_acid", "ph_outlet", "flow", "acid_dose", "temperature")},
        "ammonium": {"constant": 0.02},
    },
}
TEST, HEALTHY = DAY, 14 * DAY
FAULTS = (Upset("k12", 0.3, 12 * HOUR),)

TANK, FILTER, MAIN, FLOW = 600.0, 900.0, 1800.0, 60.0  # m3, and m3/min
ALKALINITY, RAW_PH, AMMONIUM, CALCIUM = 3.7, 8.076, 0.02, 2.0  # mmol/l, but for the pH
FRESH_AIR = 0.02  # mmol/l of CO2 in balance with it
ACTIVITY = 0.903  # of a single charge
GAIN, RESET = 0.15, 10 * MINUTE  # of the PI; the gain is in mmol/l per pH
PROBES = ("ph_acid", "ph_outlet")
FIRST_WASH, WASH = 15 * HOUR, 20 * MINUTE
LONGEST_STEP = 0.1  # min


@kernel
def _shares(ph: float, celsius: float) -> tuple[float, float]:
    """Of the carbon, as CO2 and as carbonate. The constants are Harned's, with Davis and with Scholes."""
    kelvin = celsius + 273.15
    pk1, pk2 = 3404.71 / kelvin + 0.032786 * kelvin - 14.8435, 2902.39 / kelvin + 0.02379 * kelvin - 6.498
    co2, carbonate = ACTIVITY * 10 ** (pk1 - ph), 10 ** (ph - pk2) / ACTIVITY**3
    return co2 / (1 + co2 + carbonate), carbonate / (1 + co2 + carbonate)


@kernel
def _ph(alkalinity: float, carbon: float, celsius: float) -> float:
    """Newton's method. Water's own ions are left out, being a thousandth of the rest."""
    ph = 7.7
    for _ in range(30):
        co2, carbonate = _shares(ph, celsius)
        slope = math.log(10.0) * (co2 + carbonate - (co2 - carbonate) ** 2)
        step = (alkalinity / carbon - (1 - co2 + carbonate)) / slope
        ph += max(-0.5, min(step, 0.5))
        if abs(step) < 1e-4:
            break
    return ph


@kernel
def _saturation(ph: float, carbon: float, celsius: float) -> float:
    """Of calcite, whose solubility is a line through its values at 10 and 20 °C."""
    product = CALCIUM * carbon * _shares(ph, celsius)[1] * 1e-6 * ACTIVITY**8
    return math.log10(product) + 8.431 + 0.0043 * (celsius - 15)


@kernel
def _flow_through(
    x: Array, feed: Array, rates: Array, free_co2: float, open_air: float, minutes: float
) -> float:
    """Advance the alkalinity and carbon of the three stirred volumes, and last the filter's ammonium.

    Returns the pH in the acid tank.
    """
    raw, raw_ph, dose, ammonium, celsius = feed
    flow, tank, sand, stirred, k12, k3 = rates
    co2, carbonate = _shares(raw_ph, celsius)
    carbon = raw / (1 - co2 + carbonate)
    balance = open_air * FRESH_AIR + (1 - open_air) * co2 * carbon
    steps = math.ceil(minutes / LONGEST_STEP)
    step = minutes / steps
    for _ in range(steps):
        free = x[1] * _shares(_ph(x[0], x[1], celsius), celsius)[0] - balance
        escape = k12 * (free_co2 * free + (1 - free_co2) * (x[1] - x[0] - carbon + raw))
        mixed = 1 - math.exp(-step * flow / stirred)
        x[4] += mixed * (x[2] - x[4])
        x[5] += mixed * (x[3] - x[5])
        x[2] += step * (flow / sand * (x[0] - x[2]) - k3 * x[6])
        x[3] += step * flow / sand * (x[1] - x[3])
        x[6] += step * (flow / sand * (ammonium - x[6]) - x[6])
        x[0] += step * flow / tank * (raw - dose - x[0])
        x[1] += step * (flow / tank * (carbon - x[1]) - escape)
    return _ph(x[0], x[1], celsius)


class Probe:
    """A pH probe with a lag, an error from its last calibration, and a steady drift since."""

    def __init__(self, trial: Trial, age: float) -> None:
        self.sizes, self.noise, self.luck = trial.sizes, Noise(trial.rng), Noise(trial.rng)
        self.value = math.nan
        self.calibrate(-age)

    def calibrate(self, second: float) -> None:
        self.since = second
        self.offset = self.sizes["calibration"] * self.luck()
        self.drift = self.sizes["probe_drift"] * self.luck() / DAY

    def feel(self, ph: float, seconds: float) -> None:
        lag = self.sizes["probe_lag"]
        self.value = ph + (self.value - ph) * math.exp(-seconds / lag) if lag and self.value > 0 else ph

    def read(self, second: float) -> float:
        error = self.offset + self.drift * (second - self.since)
        error += (self.sizes["probe_slope"] - 1) * (self.value - 7)
        return self.value + error + self.sizes["probe_noise"] * self.noise()


class Process:
    """The works, its instruments and its PI. A step test moves the dose between two levels every hour."""

    def __init__(self, trial: Trial) -> None:
        self.trial, self.sizes, sizes = trial, trial.sizes, trial.sizes
        self.wanders = {
            name: OrnsteinUhlenbeck(trial, sizes[name], sizes["memory"] * DAY)
            for name in ("raw_alkalinity", "raw_ph", "ammonium", "temperature")
        }
        age = trial.rng.uniform(0, 14 * DAY)
        age = 14 * DAY if sizes["calibrated_first"] > 0.5 else age
        self.probes = {name: Probe(trial, age) for name in PROBES}
        self.lab_noise, self.sample_due = Noise(trial.rng), 0.0
        self.lab = AMMONIUM  # the newest result
        self.x = np.array([3.5, 3.65, 3.45, 3.65, 3.45, 3.65, 0.00125])
        self.main: deque[tuple[float, float, float]] = deque()  # volume passed, pH and SI, on entering it
        self.passed = 0.0
        self.dose, self.error = 0.2, 0.0
        self._weather(0.0)
        for _ in range(12):
            error = self._advance(HOUR / 2)[0] - sizes["setpoint"]
            self.dose = min(max(self.dose + 0.3 * error, 0.0), 1.0)

    def step(self, second: float, changes: Mapping[str, float] | None) -> Moment:
        _, si = self._advance(self.trial.period)
        self._weather(second)
        journal = self._round(second)
        readings = {name: probe.read(second) for name, probe in self.probes.items()}
        self._control(second, readings["ph_acid"] - self.sizes["setpoint"], changes)
        readings |= {"flow": 60 * self.flow, "acid_dose": self.dose, "temperature": self.celsius}
        readings["pause"] = float(self._since_wash(second) < WASH)
        truth = {"si": si, "k12": self.k12, "k3": self.k3, "lab_ammonium": self.lab}
        truth |= {
            "flow": readings["flow"],
            "temperature": self.celsius,
            "ph_outlet_measured": readings["ph_outlet"],
        }
        return Moment(readings, truth, journal=journal)

    def _weather(self, second: float) -> None:
        moved = {name: wander() for name, wander in self.wanders.items()}
        self.raw, self.raw_ph = ALKALINITY * (1 + moved["raw_alkalinity"]), RAW_PH + moved["raw_ph"]
        self.ammonium = AMMONIUM * math.exp(moved["ammonium"])
        self.celsius = 15 + moved["temperature"]
        self.flow = FLOW * (1 + self.sizes["daily_flow"] * math.sin(2 * math.pi * (second / DAY - 0.3)))
        self.k12, self.k3 = (self.sizes[k] * (1 + self.trial.fault(k, second)) for k in ("k12", "k3"))
        recovering = max(self._since_wash(second) - WASH, 0.0) / (self.sizes["wash_recovery"] * HOUR)
        self.k3 *= 1 - self.sizes["wash_loss"] * math.exp(-recovering)

    def _since_wash(self, second: float) -> float:
        """Seconds since the last backwash began."""
        every = self.sizes["wash_every"] * DAY
        return (second - FIRST_WASH) % every if every and second >= FIRST_WASH else math.inf

    def _advance(self, seconds: float) -> tuple[float, float]:
        """Returns the acid tank's pH, and the SI at the end of the main."""
        sizes, x = self.sizes, self.x
        tank, sand = TANK * sizes["acid_volume"], FILTER * sizes["filter_volume"]
        main, dose = MAIN * sizes["main_volume"], self.dose * sizes["pump_delivery"]
        plug = main * sizes["plug_flow"]
        feed = np.array([self.raw, self.raw_ph, dose, self.ammonium, self.celsius])
        rates = np.array([self.flow, tank, sand, main - plug + 1e-9, self.k12, self.k3])
        parts = math.ceil(seconds / 15)
        for _ in range(parts):
            minutes = seconds / parts / MINUTE
            first = _flow_through(x, feed, rates, sizes["free_co2"], sizes["open_air"], minutes)
            self.probes["ph_acid"].feel(first, seconds / parts)
        self.passed += self.flow * seconds / MINUTE
        entering = _ph(x[4], x[5], self.celsius)
        self.main.append((self.passed, entering, _saturation(entering, x[5], self.celsius)))
        while len(self.main) > 2 and self.main[1][0] <= self.passed - plug:
            self.main.popleft()
        (start, *older), (end, *newer) = self.main[0], self.main[min(1, len(self.main) - 1)]
        share = max(self.passed - plug - start, 0.0) / (end - start or 1)
        ph, si = (old + share * (new - old) for old, new in zip(older, newer, strict=True))
        self.probes["ph_outlet"].feel(ph, seconds)
        return first, si

    def _round(self, second: float) -> list[dict[str, Any]]:
        """The lab's work, as journal entries."""
        entries: list[dict[str, Any]] = []
        for name, probe in self.probes.items():
            if second - probe.since >= 14 * DAY:
                probe.calibrate(second)
                entries.append({"action": "calibrated", "signal": name})
        if second >= self.sample_due:
            days = 7 if self.sizes["weekly_lab"] > 0.5 else 1
            self.sample_due = (second // DAY + days) * DAY + 9 * HOUR
            self.lab = round(self.ammonium * (1 + self.sizes["lab_error"] * self.lab_noise()), 5)
            entries.append({"action": "lab", "signal": "ammonium", "value": self.lab})
        return entries

    def _control(self, second: float, error: float, changes: Mapping[str, float] | None) -> None:
        if self.trial.step_test and second < TEST:
            self.dose = 0.35 if second // HOUR % 2 else 0.05
        elif changes is not None:
            self.dose += changes["acid_dose"]
        else:
            self.dose += GAIN * (error - self.error + error * min(self.trial.period / RESET, 1))
        self.dose, self.error = min(max(self.dose, 0.0), 1.0), error
