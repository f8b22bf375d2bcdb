"""From the tanks to the readings: the pipe after the last tank, and the probes' lag.

A *copy* is a noise-free works in one array: the tanks' states, the water at the outlet, what the two probes
read, and the pipe. The pipe holds `CELLS` samples of M and P, one for each equal volume that has entered, so
its delay follows the flow.

The estimators know neither pipe nor lag. A copy that runs beside them says how far each probe trails its
tank, and `Prediction` adds that to the reading. So the Kalman filter and the particles need no further state.
That copy is *calm*: its k3 follows the estimate slowly. Otherwise each correction of k3 would come back as a
trail that asks for more of the same, and the estimate would swing with the pipe's delay.
"""

import math

import numpy as np

from twin.core.compiled import Array, kernel
from twin.core.validity import Misfit
from twin.spec.quantities import HOUR, MINUTE
from twin.units.wtp import chemistry, model
from twin.units.wtp.config import Config
from twin.units.wtp.model import M0, M1, M2, P0, P1, P2, STATES

CELLS = 12
M_OUT, P_OUT, TRUE_ACID, TRUE_OUTLET, READ_ACID, READ_OUTLET, FILLED, PIPE = range(STATES, STATES + 8)
SIZE = PIPE + 2 * (CELLS + 1)
CALM = 10.0  # times the delay: how slowly the calm copy follows k3
ALLOWED, MIXING_DOUBT = 0.05, 0.5  # an error in pH; and the share of a move in transit that may be mistimed


def delays_of(config: Config) -> Array:
    """The pipe's volume over the last tank's, and the probes' lag in minutes."""
    return np.array([1 / model.stirred_share(config) - 1, config.probe_lag / MINUTE])


@kernel
def residence(drive: Array, delays: Array) -> tuple[float, float]:
    """The minutes that the water takes to show at each probe."""
    first = 1 / drive[model.A0] + delays[1]
    return first, first + 1 / drive[model.A1] + (1 + delays[0]) / drive[model.A2]


@kernel
def settled(k12: float, k3: float, drive: Array, water: Array) -> Array:
    """A copy at its steady state."""
    copy, x = np.zeros(SIZE), model.settled(k12, k3, drive)
    for i in range(STATES):
        copy[i] = x[i]
    for i in range(PIPE, SIZE, 2):
        copy[i], copy[i + 1] = x[M2], x[P2]
    copy[M_OUT], copy[P_OUT] = x[M2], x[P2]
    copy[TRUE_ACID] = copy[READ_ACID] = chemistry.ph(x[M0], x[P0], water)
    copy[TRUE_OUTLET] = copy[READ_OUTLET] = chemistry.ph(x[M2], x[P2], water)
    return copy


@kernel
def _pipe(copy: Array, m: float, p: float, cells: float) -> None:
    """Let in so many cells of water, which has gone evenly from (m, p) to the last tank's."""
    filled = copy[FILLED] + cells
    whole = math.floor(filled)
    for cell in range(max(1, whole - CELLS), whole + 1):
        for i in range(SIZE - 1, PIPE + 1, -1):
            copy[i] = copy[i - 2]
        share = (cell - copy[FILLED]) / cells
        copy[PIPE], copy[PIPE + 1] = m + share * (copy[M2] - m), p + share * (copy[P2] - p)
    copy[FILLED] = part = filled - whole
    copy[M_OUT] = part * copy[SIZE - 4] + (1 - part) * copy[SIZE - 2]
    copy[P_OUT] = part * copy[SIZE - 3] + (1 - part) * copy[SIZE - 1]


@kernel
def advance(
    copy: Array, k12: float, k3: float, drive: Array, water: Array, delays: Array, minutes: float
) -> None:
    """Move a copy on, in place. The lag is exact for a pH that moves evenly over the tick."""
    m, p = copy[M2], copy[P2]
    model.advance(copy, k12, k3, drive, minutes)
    if delays[0] > 1e-6:
        _pipe(copy, m, p, CELLS * minutes * drive[model.A2] / delays[0])
    else:
        copy[M_OUT], copy[P_OUT] = copy[M2], copy[P2]
    decay = math.exp(-minutes / delays[1]) if delays[1] > 0 else 0.0
    for probe, tank in enumerate((M0, M_OUT)):
        old, new = copy[TRUE_ACID + probe], chemistry.ph(copy[tank], copy[tank + 1], water)
        trailing = (copy[READ_ACID + probe] - old) * decay - (new - old) * delays[1] / minutes * (1 - decay)
        copy[TRUE_ACID + probe], copy[READ_ACID + probe] = new, new + trailing


@kernel
def _foresee(
    copy: Array, calm: Array, k12: float, k3: float, drive: Array, water: Array, delays: Array, minutes: float
) -> tuple[float, float, float, float, float]:
    """Both readings, how far each trails its tank, and the move that is on its way to the outlet."""
    advance(copy, k12, k3, drive, water, delays, minutes)
    acid, outlet = copy[READ_ACID], copy[READ_OUTLET]
    coming = abs(chemistry.ph(copy[M1], copy[P1], water) - outlet)
    delay = delays[0] / drive[model.A2] + delays[1]
    calm[SIZE] += (k3 - calm[SIZE]) * minutes / (minutes + CALM * delay)
    if delay == 0:
        return acid, outlet, 0.0, 0.0, coming
    advance(calm, k12, calm[SIZE], drive, water, delays, minutes)
    outlet_trails = chemistry.ph(calm[M2], calm[P2], water) - calm[READ_OUTLET]
    return acid, outlet, copy[TRUE_ACID] - acid, outlet_trails, coming


class Prediction:
    """What the probes should read, from the inputs and the estimated rates, and how well they do.

    No reading corrects its tanks, so a wrong model shows here though a filter would hide it.
    """

    STATE = ("copy", "calm", "acid", "outlet", "coming", "misfits")

    def __init__(self, config: Config) -> None:
        self.minutes, self.delays = config.period / MINUTE, delays_of(config)
        self.allowed = math.hypot(2 * config.ph_sd, ALLOWED)
        self.copy, self.calm = np.full(SIZE, math.nan), np.zeros(SIZE + 1)  # the last entry is its own k3
        self.acid = self.outlet = math.nan  # of probes without bias
        self.coming = 0.0  # the move of pH that is on its way to the outlet
        self.misfits = [Misfit(max(HOUR / 2 / config.period, 10)) for _ in range(2)]

    def restart(self) -> None:
        """The next step starts from a steady state."""
        self.copy[FILLED] = math.nan

    def step(self, k12: float, k3: float, drive: Array, water: Array) -> tuple[float, float]:
        """Foresee a tick, and return how far each reading trails its tank."""
        if math.isnan(self.copy.item(FILLED)):
            self.copy = settled(k12, k3, drive, water)
            self.calm = np.append(self.copy, k3)
        self.acid, self.outlet, acid_trails, outlet_trails, self.coming = _foresee(
            self.copy, self.calm, k12, k3, drive, water, self.delays, self.minutes
        )
        return acid_trails, outlet_trails

    def compare(self, ph_acid: float, ph_outlet: float, excused: float = 0.0) -> None:
        """Compare that tick's readings, free of known bias, with it. The outlet may be `excused` more."""
        self.misfits[0].add(ph_acid - self.acid, self.allowed)
        self.misfits[1].add(ph_outlet - self.outlet, self.allowed + MIXING_DOUBT * self.coming + excused)

    @property
    def misfit(self) -> float:
        """The worse probe's; NaN before any reading."""
        acid, outlet = self.misfits[0].value, self.misfits[1].value
        return acid if acid > outlet or outlet != outlet else outlet
