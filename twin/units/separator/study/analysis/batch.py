"""A simulated batch under no control, the PID cascade and the MPC.

The inlet density falls in a line as the tank empties. The question is how long each controller holds the
heavy phase's density. Both send set points to the same flow loops, as in the thesis. The cascade has only the
recirculation to work with; the MPC also lowers the heavy flow, once the recirculation is full.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twin.arrays import Array
from twin.errors import InputError
from twin.spec.quantities import MINUTE
from twin.units.separator import model
from twin.units.separator.advisor import usual_flows
from twin.units.separator.config import DENSITY_MARGIN, Config
from twin.units.separator.study.analysis import cascade
from twin.units.separator.study.analysis.rig import Bowl, Flows, Law, Mpc, require_usual_signs
from twin.units.separator.study.simulator import RIPPLE

PID_MARGIN = 0.0005  # kg/dm3 above the limit. A PI lags behind a ramp, so it can't aim at the limit itself.
LONGEST = 200_000  # ticks, and seconds


class Recipe(NamedTuple):
    inlet_start: float  # kg/dm3
    inlet_end: float
    seconds: float
    ideal_flows: bool = False  # the flows follow their set points at once
    seed: int | None = None  # for noise and ripple on the density meter; None for neither


class Run(NamedTuple):
    minutes: Array
    density: Array
    heavy_flow: Array
    recirc_flow: Array

    def first(self, happens: NDArray[np.bool_]) -> float | None:
        return float(self.minutes[np.argmax(happens)]) if happens.any() else None


class Milestones(NamedTuple):
    """Times are minutes into the batch, or None for never."""

    held_until: float | None
    recirc_starts: float | None
    recirc_full: float | None
    heavy_flow_at_limit: float | None
    flow_travel: float  # t/h, summed over every move of both flows: a measure of wear


def compare(config: Config, batch: Recipe, settings: cascade.Settings) -> dict[str, Run]:
    flows = usual_flows(config)
    density = Bowl(model.build(config), flows, batch.inlet_start).density
    laws: dict[str, Law] = {
        "none": lambda *_: flows,
        "cascade": cascade.DensityLoop(config, settings, config.min_density + PID_MARGIN, flows, density),
        "mpc": Mpc(config, flows, batch.inlet_start),
    }
    return {name: simulate(config, batch, law) for name, law in laws.items()}


def simulate(config: Config, batch: Recipe, law: Law) -> Run:
    shortest, longest = 10 * config.period, LONGEST * min(config.period, 1)
    if not shortest <= batch.seconds <= longest:
        raise InputError(f"the batch must last from {shortest:g} s to {longest:g} s")
    if not all(0.5 <= inlet <= 2 for inlet in (batch.inlet_start, batch.inlet_end)):
        raise InputError("an inlet density is impossible; write it in kg/dm3, like 1.040")
    seconds = np.arange(0, batch.seconds, config.period)
    inlets = np.interp(seconds, [0, batch.seconds], [batch.inlet_start, batch.inlet_end])
    errors = np.zeros(len(seconds))
    if batch.seed is not None:
        errors = np.random.default_rng(batch.seed).normal(0, config.density_sd, len(seconds))
        if config.ripple_hz * config.period < 0.5:
            errors += RIPPLE * np.sin(2 * math.pi * config.ripple_hz * seconds)

    flows: Flows = usual_flows(config)
    rows = []
    bowl, follow = Bowl(model.build(config), flows, batch.inlet_start), _actuators(config, batch, flows)
    for inlet, error in zip(inlets.tolist(), errors.tolist(), strict=True):
        flows = follow(law(bowl.density + error, flows, inlet))
        rows.append((bowl.density, *flows))
        bowl.step(flows, inlet)
    return Run(seconds / MINUTE, *np.transpose(rows))


def ultimate(config: Config, batch: Recipe) -> cascade.Ultimate:
    """Of the density loop, from a small step at a quarter of the recirculation's range."""
    require_usual_signs(config)
    linear, (low, high) = model.build(config), config.recirc_flow_limits
    flows, size = (usual_flows(config)[0], low + (high - low) / 4), (high - low) / 100
    bowl, follow = Bowl(linear, flows, batch.inlet_start), _actuators(config, batch, flows)
    slowest = max(float(np.abs(np.linalg.eigvals(linear.A)).max()), 0.9)
    densities = []
    for _ in range(min(len(linear.A) + round(-20 / math.log(slowest) + 100 / config.period), LONGEST)):
        densities.append(bowl.density)
        bowl.step(follow((flows[0], flows[1] + size)), batch.inlet_start)
    return cascade.ultimate(config, np.diff(densities, prepend=densities[0]) / size)


def outcome(config: Config, run: Run) -> Milestones:
    """The density counts as held by the margin that the twin's `low_density` mode allows."""
    (low, high), (least, most) = config.recirc_flow_limits, config.heavy_flow_limits
    near = 0.001  # of a flow's range
    return Milestones(
        run.first(run.density < config.min_density - DENSITY_MARGIN),
        run.first(run.recirc_flow > low + near * (high - low)),
        run.first(run.recirc_flow > high - near * (high - low)),
        run.first(run.heavy_flow < least + near * (most - least)),
        float(np.abs(np.diff([run.heavy_flow, run.recirc_flow])).sum()),
    )


def _actuators(config: Config, batch: Recipe, flows: Flows) -> Callable[[Flows], Flows]:
    return (lambda targets: targets) if batch.ideal_flows else cascade.FlowLoops(config, flows)
