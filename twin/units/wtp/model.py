"""Three stirred tanks in series: acid dosing, a sand filter and transport. Time is in minutes.

    M0' = a0 (Min - d - M0)        P0' = a0 (Pin - d - P0) - k12 (P0 - Pin)
    M1' = a1 (M0 - M1) - k3 r      P1' = a1 (P0 - P1) - k3 r       r' = a1 (n - r) - kr r
    M2' = a2 (M1 - M2)             P2' = a2 (P1 - P2)

Each a is flow over volume, d is the acid dose and n the ammonium. k12 is the exchange of CO2 with the air,
and k3 the acid that nitrification makes. The probes read pH(M0, P0) and pH(M2, P2).
"""

import math

import numpy as np

from twin.core.compiled import Array, kernel
from twin.units.wtp.chemistry import Water
from twin.units.wtp.config import Config

M0, P0, M1, P1, R, M2, P2 = range(7)  # the state
STATES = 7
A0, A1, A2, M_IN, P_IN, DOSE, AMMONIUM, KR, K12_FACTOR, K3_FACTOR = range(10)  # the entries of `drive`
SLOWEST, FASTEST = 1e-6, 30.0  # 1/min: a tank that turns over faster is at its steady state anyway
LAW_CELSIUS = 15.0
MOST_PLUG = 0.95  # a smaller tank would only cost sub-steps


def water_of(config: Config) -> Water:
    """The plant file's water."""
    return Water(config.ionic_strength, config.calcium, config.ion_pairs)


def stirred_share(config: Config) -> float:
    """Of the transport. The rest is a pipe: see `transport`."""
    return 1 - min(config.plug_flow, MOST_PLUG)


def drive_of(config: Config, flow: float, dose: float, ammonium: float, celsius: float) -> Array:
    """Everything that acts on the tanks during one tick, but for k12 and k3 at 15 °C. Flow is in m3/h."""
    volumes, warmer = config.volumes, celsius - LAW_CELSIUS
    acid, sand = _turnover(flow, volumes.acid), _turnover(flow, volumes.filter)
    transport = _turnover(flow, volumes.transport * stirred_share(config))
    laws = config.k12_theta**warmer, config.k3_theta**warmer
    return np.array((acid, sand, transport, config.inlet_m, config.inlet_p, dose, ammonium, config.kr, *laws))


def _turnover(flow: float, volume: float) -> float:
    rate = flow / 60 / volume
    return SLOWEST if rate < SLOWEST else FASTEST if rate > FASTEST else rate


@kernel
def _slopes(x: Array, k12: float, k3: float, drive: Array, out: Array) -> None:
    acid = k3 * x[R]
    out[M0] = drive[A0] * (drive[M_IN] - drive[DOSE] - x[M0])
    out[P0] = drive[A0] * (drive[P_IN] - drive[DOSE] - x[P0]) - k12 * (x[P0] - drive[P_IN])
    out[M1] = drive[A1] * (x[M0] - x[M1]) - acid
    out[P1] = drive[A1] * (x[P0] - x[P1]) - acid
    out[R] = drive[A1] * (drive[AMMONIUM] - x[R]) - drive[KR] * x[R]
    out[M2] = drive[A2] * (x[M1] - x[M2])
    out[P2] = drive[A2] * (x[P1] - x[P2])


@kernel
def advance(x: Array, k12: float, k3: float, drive: Array, minutes: float) -> None:
    """Move the first seven entries of x on, in place, by Runge-Kutta steps short enough to be stable."""
    k12, k3 = k12 * drive[K12_FACTOR], k3 * drive[K3_FACTOR]
    steps = substeps(max(drive[A0] + k12, drive[A1] + drive[KR], drive[A2]), minutes)
    trial, slope = np.empty(STATES), np.empty(STATES)
    for _ in range(steps):
        # The equations are linear, so the classical fourth-order step is this nested product.
        for i in range(STATES):
            trial[i] = x[i]
        for order in (4, 3, 2, 1):
            _slopes(trial, k12, k3, drive, slope)
            for i in range(STATES):
                trial[i] = x[i] + minutes / (steps * order) * slope[i]
        for i in range(STATES):
            x[i] = trial[i]


@kernel
def substeps(fastest_rate: float, minutes: float) -> int:
    return max(1, math.ceil(minutes * fastest_rate / 1.25))


@kernel
def settled(k12: float, k3: float, drive: Array) -> Array:
    """The steady state."""
    x = np.empty(STATES)
    x[M0] = drive[M_IN] - drive[DOSE]
    x[P0] = drive[P_IN] - drive[DOSE] * drive[A0] / (drive[A0] + k12 * drive[K12_FACTOR])
    x[R] = drive[AMMONIUM] * drive[A1] / (drive[A1] + drive[KR])
    acid = k3 * drive[K3_FACTOR] * x[R] / drive[A1]
    x[M1] = x[M2] = x[M0] - acid
    x[P1] = x[P2] = x[P0] - acid
    return x
