"""The model, run over a record on its logged inputs."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from twin.core.compiled import Array, kernel
from twin.identify.record import Mask, Record
from twin.numeric import clamp
from twin.spec.quantities import DAY, MINUTE, spoken
from twin.units.wtp import chemistry, model, transport
from twin.units.wtp.config import PROBES, Config

INPUTS = ("flow", "acid_dose", "ammonium", "temperature")
SETTLED = 2.5  # residence times, after which what the tanks held at the start no longer shows
TEST_SWING, TEST_MOVES = 0.4, 24  # a step test: how far the first probe's pH is to move, and how many times


@kernel
def _simulate(
    k12: float, k3: float, drives: Array, waters: Array, delays: Array, starts: Mask, minutes: float
) -> Array:
    copy, ph = np.empty(transport.SIZE), np.empty((2, len(starts)))
    for k in range(len(starts)):
        if starts[k]:
            copy = transport.settled(k12, k3, drives[k], waters[k])
        else:
            transport.advance(copy, k12, k3, drives[k - 1], waters[k], delays, minutes)
        ph[0, k], ph[1, k] = copy[transport.READ_ACID], copy[transport.READ_OUTLET]
    return ph


@dataclass(frozen=True)
class Run:
    """A record, as a plant file's model sees it."""

    config: Config
    record: Record

    @cached_property
    def inputs(self) -> dict[str, Array]:
        """The signals that drive the model."""
        return {name: self.record.signals[name] for name in INPUTS}

    @cached_property
    def drives(self) -> Array:
        """A row for each tick."""
        rows = zip(*(x.tolist() for x in self.inputs.values()), strict=True)
        return np.array([model.drive_of(self.config, *row) for row in rows])

    @cached_property
    def waters(self) -> Array:
        """A row for each tick."""
        temperatures, which = np.unique(self.inputs["temperature"].round(3), return_inverse=True)
        return np.array([model.water_of(self.config).at(t) for t in temperatures.tolist()])[which]

    @cached_property
    def residences(self) -> list[float]:
        """The seconds that the water usually takes to reach each probe."""
        minutes = transport.residence(np.median(self.drives, axis=0), transport.delays_of(self.config))
        return [MINUTE * x for x in minutes]

    @cached_property
    def observed(self) -> dict[str, Array]:
        """Each probe's readings, without those that the unknown start still shows in."""
        record = self.record
        return {
            name: np.where(record.settled(SETTLED * seconds / record.period), record.signals[name], np.nan)
            for name, seconds in zip(PROBES, self.residences, strict=True)
        }

    def readings(self, k12: float, k3: float, drives: Array, delays: Array | None = None) -> Array:
        """Of probes without bias: a row for each."""
        delays = transport.delays_of(self.config) if delays is None else delays
        record = self.record
        return _simulate(k12, k3, drives, self.waters, delays, record.starts, record.period / MINUTE)

    def as_described(self) -> Array:
        """The readings that the plant file itself gives."""
        config = self.config
        biases = np.array([[config.ph_acid_bias], [config.ph_outlet_bias]])
        return self.readings(config.k12, config.k3, self.drives) + biases

    @cached_property
    def step_test(self) -> str:
        """The step test to ask for: about the usual dose, with time for each move to reach the outlet."""
        config, (drive, water) = self.config, (np.median(x, axis=0) for x in (self.drives, self.waters))
        usual, more, nudge = drive.item(model.DOSE), drive.copy(), config.inlet_m / 1000
        more[model.DOSE] += nudge
        states = (model.settled(config.k12, config.k3, x) for x in (drive, more))
        before, after = (chemistry.ph(x[model.M0], x[model.P0], water) for x in states)
        least, most = config.acid_dose_limits
        swing = min(TEST_SWING * nudge / max(before - after, 1e-9), most - least)
        low = clamp(usual - swing / 2, (least, most - swing))
        hold = 10 * MINUTE * math.ceil(self.residences[1] / (10 * MINUTE))
        return (
            f"Step test: move the acid dose between {low:.2g} and "
            f"{low + swing:.2g} mmol/l every {spoken(hold)}, for {spoken(max(TEST_MOVES * hold, DAY))}, "
            "with the controller in manual."
        )
