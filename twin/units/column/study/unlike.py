"""A sedimentation column that is not the twin's model.

It is a settler of ten layers, after Takács, Patry and Nolasco, "A dynamic model of the
clarification-thickening process". What the discharge pump doesn't take rises and overflows, and the solids
sink against it at

    v(X) = v0 (exp(-hindered (X - Xmin)) - exp(-flocculent (X - Xmin)))

The turbidity is that of the top layer. The feed, its solids and their settling all wander. The probe lags,
reads low at high turbidity, and fouls until it is wiped. A PI controller holds its reading, and a lab checks
it every day.

The last of `SIZES` are off unless a scenario gives them: pumps of different sizes, a feed that steps, a feed
well, a controller with ratio control, and a step test other than the manual's. Flows are in Hz of a pump of
size 1.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from twin.core.compiled import Array, kernel
from twin.identify.simulation.scenario import Upset
from twin.identify.simulation.unlike import Moment, Noise, OrnsteinUhlenbeck, Size, Trial
from twin.spec.quantities import DAY, HOUR, MINUTE

SIZES = {
    "layer": Size(0.09, 0.16),  # m
    "feed": Size(30, 40),  # Hz
    "overflow": Size(10, 14),  # Hz that hold the target
    "solids": Size(1200, 2000),  # g/m3
    "settling": Size(4.5e-3, 6.5e-3),  # m/s, v0
    "noise": Size(0.06, 0.16),
    "pump_noise": Size(0.02, 0.1, off=0),  # Hz, of each pump's meter
    "feed_wander": Size(0.03, 0.05, off=0),  # sd, as a share, like the next two
    "solids_wander": Size(0.08, 0.12, off=0),
    "settling_wander": Size(0.04, 0.06, off=0),
    "memory": Size(2 * HOUR, 5 * HOUR),  # of the feed; its solids have twice, and their settling four times
    "probe_lag": Size(20, 45, off=0),  # s
    "saturation": Size(0.01, 0.035, off=0),  # the share that the probe reads low at the target
    "fouling": Size(0.35, 0.65, off=0),  # a day
    "lab": Size(1, 1, off=0),  # off, there are no samples and nobody notes a wipe
    "pi_gain": Size(0.7, 1.3, off=0),  # off, the pump stays where it is
    "feed_pump_size": Size(1, 1),  # its flow for each Hz
    "discharge_pump_size": Size(1, 1),
    "feed_steps": Size(0, 0),  # the feed goes to a new level within this share of the usual,
    "feed_hold": Size(3 * HOUR, 3 * HOUR),  # and stays there for about this long
    "feed_steps_in_test": Size(1, 1),  # at 0, the operator holds the feed during the step test
    "feed_well": Size(0, 0),  # s, the lag between the feed pump and the settler
    "ratio_control": Size(0, 0),  # the share of a change in feed flow that the controller passes straight on
    "test_step": Size(2, 2),  # Hz of a pump of size 1
    "test_hold": Size(20 * MINUTE, 20 * MINUTE),
}
TARGET, PUMP_LIMITS = 20.0, (0.0, 60.0)
UNIT = {
    "kind": "column",
    "target_turbidity": TARGET,
    "tags": {
        "turbidity": "COL1.TURBIDITY",
        "feed_pump": "COL1.FEED_HZ",
        "discharge_pump": "COL1.DISCHARGE_HZ",
    },
}
STAIRCASE = (0, 1, 2, 1, 0, -1, -2, -1) * 2
TEST, HEALTHY = len(STAIRCASE) * SIZES["test_hold"].low, 7 * DAY
FAULTS = (Upset("settling", -0.3, 15 * HOUR),)

LAYERS, FEED_LAYER = 10, 4  # from the top
SPEED_PER_HZ, FASTEST = 5e-5, 2.9e-3  # m/s
HINDERED, FLOCCULENT, UNSETTLEABLE = 5.76e-4, 2.86e-3, 2.28e-3  # m3/g, m3/g, and a share of the feed's solids
BLANKET = 3000.0  # g/m3, above which a layer holds up the one over it
WIPE_EVERY, SAMPLE_AT, LAB_TAKES, LAB_SD = 7 * DAY, 9 * HOUR, 2 * HOUR, 0.015


@kernel
def _settle(
    X: Array, up: float, down: float, solids: float, v0: float, layer: float, seconds: float
) -> float:
    """Advance the layers' concentrations, and return the top one. `up` and `down` are the water's speeds."""
    steps, flux = int(seconds / 5) + 1, np.empty(LAYERS)
    for _ in range(steps):
        for i in range(LAYERS):
            excess = max(X[i] - UNSETTLEABLE * solids, 0.0)
            flux[i] = X[i] * min(
                v0 * (math.exp(-HINDERED * excess) - math.exp(-FLOCCULENT * excess)), FASTEST
            )
        entering = -up * X[0]  # downwards, through each layer's top
        for i in range(LAYERS):
            if i == LAYERS - 1:
                leaving = down * X[i]
            else:
                held_up = i >= FEED_LAYER or X[i + 1] > BLANKET
                leaving = min(flux[i], flux[i + 1]) if held_up else flux[i]
                leaving += down * X[i] if i >= FEED_LAYER else -up * X[i + 1]
            fed = (up + down) * solids if i == FEED_LAYER else 0.0
            X[i] += (entering + fed - leaving) * seconds / steps / layer
            entering = leaving
    return float(X[0])


def _left(seconds: float, lag: float) -> float:
    """The share of a difference that a first-order lag leaves after so many seconds."""
    return math.exp(-seconds / lag) if lag else 0.0


class Process:
    """The settler, its probe, its controller and the lab."""

    def __init__(self, trial: Trial) -> None:
        self.trial, sizes = trial, trial.sizes
        self.feed = OrnsteinUhlenbeck(trial, sizes["feed_wander"], sizes["memory"])
        self.solids = OrnsteinUhlenbeck(trial, sizes["solids_wander"], 2 * sizes["memory"])
        self.settling = OrnsteinUhlenbeck(trial, sizes["settling_wander"], 4 * sizes["memory"])
        self.noise = Noise(trial.rng)
        self.layers = np.zeros(LAYERS)
        self.scale = TARGET / self._advance(sizes["feed"], sizes["feed"] - sizes["overflow"], 1, 1, 6 * HOUR)
        self.first_setting = sizes["feed"] * (1 + self.feed.value) - sizes["overflow"]
        self.discharge = self.first_setting  # a flow, like the next two
        self.pumped = self.entering = sizes["feed"] * (1 + self.feed.value)  # before and after the feed well
        self.schedule, self.feed_level = trial.rng.spawn(1)[0], 1.0
        self.next_feed_step = sizes["feed_hold"] / 2
        self.sensed = TARGET  # the turbidity through the probe's lag
        self.error, self.error_change = 0.0, 0.0  # the controller's, filtered
        self.sample = TARGET

    def step(self, second: float, changes: Mapping[str, float] | None) -> Moment:
        """Advance one period."""
        trial, sizes = self.trial, self.trial.sizes
        feed = sizes["feed"] * (1 + self.feed()) * self._feed_level(second)
        self._control(second, changes, feed - self.pumped)
        self.pumped = feed
        self.entering = feed + (self.entering - feed) * _left(trial.period, sizes["feed_well"])
        settling = (1 + self.settling()) * (1 + trial.fault("settling", second))
        turbidity = self.scale * self._advance(
            self.entering, self.discharge, 1 + self.solids(), settling, trial.period
        )
        self.sensed += (turbidity - self.sensed) * (1 - _left(trial.period, sizes["probe_lag"]))
        reading = self.sensed / (1 + sizes["saturation"] * self.sensed / TARGET)
        reading += sizes["fouling"] * (second % WIPE_EVERY) / DAY + sizes["noise"] * self.noise()
        self.error_change = (1 - math.exp(-trial.period / 20)) * (reading - TARGET - self.error)
        self.error += self.error_change
        pumps = {
            "feed_pump": feed / sizes["feed_pump_size"],
            "discharge_pump": self.discharge / sizes["discharge_pump_size"],
        }
        metered = {name: hz + sizes["pump_noise"] * self.noise() for name, hz in pumps.items()}
        readings, truth = {"turbidity": reading, **metered}, {"turbidity": turbidity, **pumps}
        return Moment(readings, truth, journal=self._journal(second, turbidity) if sizes["lab"] else ())

    def _is_testing(self, second: float) -> bool:
        return self.trial.step_test and second < len(STAIRCASE) * self.trial.sizes["test_hold"]

    def _feed_level(self, second: float) -> float:
        """The feed's present step, as a share of the usual flow."""
        sizes = self.trial.sizes
        if second >= self.next_feed_step:
            level, hold = self.schedule.uniform(-1, 1, 2).tolist()
            self.next_feed_step += sizes["feed_hold"] * (1 + hold / 2)
            if sizes["feed_steps_in_test"] or not self._is_testing(second):
                self.feed_level = 1 + sizes["feed_steps"] * level
        return self.feed_level

    def _advance(
        self, feed: float, discharge: float, solids: float, settling: float, seconds: float
    ) -> float:
        """`solids` and `settling` are shares of the usual. The discharge takes no more than is fed."""
        sizes, down = self.trial.sizes, SPEED_PER_HZ * min(discharge, feed)
        load, v0 = solids * sizes["solids"], settling * sizes["settling"]
        return _settle(
            self.layers, SPEED_PER_HZ * feed - down, down, load, v0, sizes["layer"], float(seconds)
        )

    def _control(self, second: float, changes: Mapping[str, float] | None, feed_change: float) -> None:
        """The step test, the advice or the PI."""
        trial, sizes, flow = self.trial, self.trial.sizes, self.discharge
        size = sizes["discharge_pump_size"]
        if self._is_testing(second):
            flow = self.first_setting - sizes["test_step"] * STAIRCASE[int(second // sizes["test_hold"])]
        elif changes is not None:
            flow += size * changes["discharge_pump"]
        else:
            flow += sizes["pi_gain"] * (self.error_change + self.error * trial.period / 200)
            flow += sizes["ratio_control"] * feed_change
        self.discharge = min(max(flow, size * PUMP_LIMITS[0]), size * PUMP_LIMITS[1])

    def _journal(self, second: float, turbidity: float) -> list[dict[str, Any]]:
        period = self.trial.period
        if second % WIPE_EVERY < period:
            return [{"action": "calibrated", "signal": "turbidity"}]
        if (second - SAMPLE_AT) % DAY < period:
            self.sample = round(turbidity * (1 + LAB_SD * self.noise()), 2)
        elif (second - SAMPLE_AT - LAB_TAKES) % DAY < period:
            return [{"action": "lab", "signal": "turbidity", "value": self.sample, "ago": LAB_TAKES}]
        return []
