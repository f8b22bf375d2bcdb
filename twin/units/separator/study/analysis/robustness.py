"""Does the MPC settle on plants that differ from its model?

The thesis answers with a μ-analysis of a stand-in: an unconstrained MPC with a small weight on the density,
and Padé approximations for the delays. The real MPC has no such weight. It acts only through its density
constraint, and when it holds the density steady, that constraint is equally active over the whole horizon, so
its law has no derivative there and no one linear loop describes it. Three things follow from the structure
alone, and `PROVED` lists them. The rest is sampled: the twin's own estimator and constrained MPC control
plants from the box, with exact dead times. One plant that oscillates disproves robust stability, but no
number of plants that settle proves it.

Each plant starts at rest in one of the two stages in which the MPC is at work, and gets a small knock. One
that comes to rest under the limit has not settled: it has lost the density.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Literal, NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.stats import qmc

from twin.arrays import Array
from twin.errors import InputError
from twin.spec.keys import Range
from twin.units.separator import model
from twin.units.separator.advisor import usual_flows
from twin.units.separator.config import DENSITY_MARGIN, MAX_DELAY, Config, GreyBox, Lag
from twin.units.separator.study.analysis.rig import Bowl, Flows, Mpc, require_usual_signs

Box = tuple[Range, ...]  # gain, time constant and dead time of heavy flow, then of recirculation
Behaviour = Literal["settles", "oscillates", "undecided", "loses"]

THESIS_BOX: Box = ((-0.1, -0.01), (5, 15), (1, 10), (0.001, 0.02), (5, 20), (1, 10))  # its (4.3)
BEHAVIOURS: tuple[Behaviour, ...] = ("settles", "oscillates", "undecided", "loses")
STAGES = ("recirculating", "saturated")
PROVED = (
    "The density stays bounded: the flows have hard limits, and every plant in the box is stable.",
    "The three parameters of the inlet density can't affect stability: they lie outside the loop.",
    "While the density is predicted to stay above its limit, the MPC ignores it, so no loop is closed.",
)
KNOCK = -0.0002  # kg/dm3, for good
QUIET = 0.01 * abs(KNOCK)  # a smaller swing has settled
WINDOWS = 12  # each some ten times as long as the plant's slowest response


class Trial(NamedTuple):
    heavy_flow: Lag
    recirc_flow: Lag
    stage: str
    behaviour: Behaviour
    swing: float  # kg/dm3 from peak to peak, at the end


class Rest(NamedTuple):
    """The MPC in balance with a constant density."""

    mpc: Mpc
    flows: Flows
    density: float


def box_around(config: Config, factor: float) -> Box:
    """From 1/factor to factor times each parameter. A dead time may grow as if it were a tick longer."""
    if config.armax:
        raise InputError("an ARMAX model has no gains, time constants and dead times to spread a box round")
    if not 1 <= factor <= 100:
        raise InputError(f"a spread of {factor:g} is impossible; choose from 1 to 100")
    box: list[Range] = []
    for lag in (config.model.heavy_flow, config.model.recirc_flow):
        low, high = sorted((lag.gain / factor, lag.gain * factor))
        box += [(low, high), (lag.time_constant / factor, lag.time_constant * factor)]
        box.append((lag.dead_time / factor, (lag.dead_time + config.period) * factor - config.period))
    return tuple(box)


def plants(box: Box, interior: int) -> Array:
    """Every corner, then points of a Halton sequence, which fills the box evenly."""
    low, high = np.transpose(box)
    shares = qmc.Halton(len(box), scramble=False).random(interior + 1)[1:]
    return np.vstack([list(product(*box)), low + shares * (high - low)])


def sample(config: Config, points: Array, progress: Callable[[float], None]) -> Iterator[Trial]:
    require_usual_signs(config)
    if points[:, [2, 5]].max() > MAX_DELAY * config.period:
        raise InputError(f"the box has dead times of over {MAX_DELAY} ticks; choose a smaller one")
    for earlier, stage in enumerate(STAGES):
        rest = at_rest(config, stage)
        for done, row in enumerate(points.tolist(), 1):
            heavy, recirc = (Lag(gain=K, time_constant=T, dead_time=L) for K, T, L in (row[:3], row[3:]))
            yield Trial(heavy, recirc, stage, *knock(config, rest, heavy, recirc))
            progress((earlier + done / len(points)) / len(STAGES))


def worst(trials: Sequence[Trial]) -> Trial | None:
    oscillating = (trial for trial in trials if trial.behaviour == "oscillates")
    return max(oscillating, key=lambda trial: trial.swing, default=None)


def verdict(trials: Sequence[Trial]) -> str:
    if worst(trials):
        return "not robustly stable. Some of the sampled plants keep oscillating in simulation."
    if any(trial.behaviour == "loses" for trial in trials):
        return "the density is lost. Some of the sampled plants come to rest under its limit in simulation."
    if any(trial.behaviour == "undecided" for trial in trials):
        return "undecided. No sampled plant kept oscillating, but some had not settled in the time simulated."
    return "every sampled plant settles in simulation. That is evidence, not a proof."


def at_rest(config: Config, stage: str) -> Rest:
    """Run the MPC on its own model, with a bias that puts the flow at work in the middle of its range."""
    linear, inlet, (heavy, _) = model.build(config), config.operating_point.inlet_density, usual_flows(config)
    flows = (heavy, sum(config.recirc_flow_limits) / 2)
    if stage == "saturated":
        flows = ((heavy + config.heavy_flow_limits[0]) / 2, config.recirc_flow_limits[1])
    bowl, mpc = Bowl(linear, flows, inlet), Mpc(config, flows, inlet)
    bias = config.aim - bowl.density
    for _ in range(100 * config.horizon):
        flows = mpc(bowl.density + bias, flows, inlet)
        bowl.step(flows, inlet)
    return Rest(mpc, flows, bowl.density + bias)


def knock(config: Config, rest: Rest, heavy: Lag, recirc: Lag) -> tuple[Behaviour, float]:
    """Watch the density window by window, until its swing dies away or stops shrinking."""
    plant = replace(config, armax=None, model=GreyBox(heavy_flow=heavy, recirc_flow=recirc))
    flows, inlet, mpc = rest.flows, config.operating_point.inlet_density, rest.mpc.fork()
    bowl = Bowl(model.build(plant), flows, inlet)
    offset = rest.density - bowl.density + KNOCK
    slowest = max(lag.time_constant + lag.dead_time for lag in (heavy, recirc))
    densities, swings = np.zeros(round(np.clip(10 * slowest / config.period, 300, 5000))), []
    for _ in range(WINDOWS):
        for tick in range(len(densities)):
            densities[tick] = bowl.density
            flows = mpc(bowl.density + offset, flows, inlet)
            bowl.step(flows, inlet)
        swings.append(swing(densities))
        if len(swings) >= 2 and swings[-1] < QUIET and swings[-1] <= max(swings[-2], 1e-10):
            if bowl.density + offset >= config.min_density - DENSITY_MARGIN:
                return "settles", swings[-1]
            if densities[-1] - densities[0] < QUIET:  # and it isn't creeping back
                return "loses", swings[-1]
        if len(swings) >= 4 and swings[-1] > QUIET and swings[-1] >= 0.99 * max(swings[-3:-1]):
            return "oscillates", swings[-1]
    return "undecided", swings[-1]


def swing(values: Array) -> float:
    """The lesser of the greatest rise and the greatest fall, which is zero for a slow creep."""
    rise, fall = values - np.minimum.accumulate(values), np.maximum.accumulate(values) - values
    return float(min(rise.max(), fall.max()))
