"""A yeast separator that is not the twin's model.

Densities are counted above water's. The bowl catches a share of the yeast that is fed, and less of it the
nearer its cream is to being packed solid. The heavy phase takes the cream out, and most of what is
recirculated comes back:

    holdup × cream' = fed × inlet × (1 - cream / packed)^crowding - (heavy - returned × recirculation) × cream

At the start of a batch that has about the thesis's gains. At its end the net flow is a third of what it was,
or less, so the gains are over three times those, and the lag grows with them. The tank's density falls
through the batch. A batch starts with the bowl full of water, a shot ejects yeast every 20 min or so, and
cleaning runs between batches with the pumps on. A PI controller holds the density by recirculation.

Further realities are off unless their sizes are given: see `CHANGING_FEED` and `SLUGS`.
"""

import math
from collections.abc import Mapping

from twin.identify.simulation.scenario import Upset
from twin.identify.simulation.unlike import Moment, Noise, OrnsteinUhlenbeck, Size, Trial
from twin.spec.quantities import HOUR, MINUTE

SIZES = {
    "cream": Size(0.068, 0.072),  # kg/dm3 above water, at the start of a batch
    "give": Size(0.34, 0.44),  # the cream's relative change, for one of the yeast that is fed
    "packed": Size(0.10, 0.14),
    "returned": Size(0.85, 0.93),  # of the recirculation
    "lag": Size(10, 15),  # s, of the bowl at the start of a batch
    "return_time": Size(3, 7),  # s, round the recirculation
    "last_inlet": Size(0.0115, 0.015),  # kg/dm3 above water, as the tank runs out
    "batch_hours": Size(1, 4),
    "noise": Size(0.0002, 0.0004),
    "nonlinearity": Size(1, 1, off=0),
    "slowing": Size(0, 1),  # how far the lag follows the gain; the rest of the holdup shrinks with the flow
    "valve_lag": Size(2, 4, off=0),  # s
    "stiction": Size(0.012, 0.028, off=0),  # t/h
    "meter_lag": Size(3, 5.5, off=0),  # s
    "meter_error": Size(0.0006, 0.001, off=0),  # kg/dm3 too high
    "batches_differ": Size(0.011, 0.018, off=0),  # sd, as a share of the cream
    "water_start": Size(1, 1, off=0),
    "shot": Size(0.3, 0.5, off=0),  # the share of the yeast that it ejects
    "shot_every": Size(17 * MINUTE, 24 * MINUTE),
    "cleaning": Size(20 * MINUTE, 40 * MINUTE, off=0),
    "pi_gain": Size(12, 25),  # t/h per kg/dm3
    "pi_aim": Size(1.0659, 1.0664),  # as the meter reads
    "feed_steps": Size(0, 0),  # the most that the feed flow is set off its usual one, as a share of it
    "feed_wander": Size(0, 0),  # sd, as a share of the feed flow
    "overload": Size(0, 0),  # the share of any extra feed's yeast that escapes with the light phase
    "slugs": Size(0, 0),  # sd of the yeast's concentration, as a share of it
    "gas": Size(0, 0),  # kg/dm3 that a burst of bubbles takes off the meter's reading
    "test_size": Size(1, 1),  # of the step test's moves, against `STEPS`
    "test_hold": Size(MINUTE, MINUTE),  # of each of its levels
}
CHANGING_FEED = {"feed_steps": 0.1, "feed_wander": 0.01, "overload": 0.15}
SLUGS = {"slugs": 0.08, "shot": 0.08, "shot_every": 6 * MINUTE, "gas": 0.003}
UNIT = {
    "kind": "separator",
    "running": {"tag": "SEP1.PRODUCTION", "above": 0.5},
    "tags": {
        "inlet_density": "SEP1.DT201",
        "heavy_density": "SEP1.DT221",
        "heavy_flow": "SEP1.MFT221",
        "recirc_flow": "SEP1.MFT_RECIRC",
    },
}
TEST, HEALTHY = 1.5 * HOUR, 9 * HOUR
FAULTS = (Upset("packing", -0.004, 10 * HOUR),)  # kg/dm3 of cream

FIRST_INLET, HEAVY = 0.04, 2.0
LIMITS = {"heavy_flow": (1.7, 2.3), "recirc_flow": (0.0, 1.5)}
STEPS = {"heavy_flow": (2.0, 0.15), "recirc_flow": (0.6, 0.3)}  # the test's middles and amplitudes
TEST_BATCH, TEST_LEVELS, TEST_INLET = 50 * MINUTE, 20, 0.032  # a test has at least so many levels
FEED, FEED_NOISE, FEED_LAG = 11.5, 0.05, 5.0  # t/h, t/h and s
FEED_HOLD, FEED_MEMORY = (20 * MINUTE, 80 * MINUTE), 10 * MINUTE
SLUG_MEMORY, SLUG_MIXING = MINUTE, 15.0  # s
GAS_EVERY, GAS_LASTS = 5 * MINUTE, 8.0  # s
PI_RESET = 40.0  # s
RIPPLE, RIPPLE_HZ, FLOW_NOISE, INLET_NOISE = 0.001, 0.263, 0.003, 0.0001


class Supply:
    """The feed flow, the slugs of yeast and the gas. They have random numbers of their own."""

    def __init__(self, trial: Trial) -> None:
        self.sizes, self.period = trial.sizes, trial.period
        self.noise, self.luck = Noise(trial.rng), trial.rng.spawn(1)[0]
        self.wander = OrnsteinUhlenbeck(trial, self.sizes["feed_wander"], FEED_MEMORY)
        self.slugs = OrnsteinUhlenbeck(trial, self.sizes["slugs"], SLUG_MEMORY)
        self.setting = self.feed = self.richness = 1.0  # each as a share of the usual
        self.gas = self.next_setting = self.next_gas = 0.0

    def step(self, second: float) -> None:
        """Advance one period."""
        if second >= self.next_setting:
            self.setting = 1 + self.sizes["feed_steps"] * self.luck.uniform(-1, 1)
            self.next_setting = second + self.luck.uniform(*FEED_HOLD)
        self.feed += _share(self.period, FEED_LAG) * (self.setting + self.wander() - self.feed)
        self.richness += _share(self.period, SLUG_MIXING) * (math.exp(self.slugs()) - self.richness)
        self.gas *= 1 - _share(self.period, GAS_LASTS)
        if second >= self.next_gas:
            self.gas, self.next_gas = self.sizes["gas"], second + self.luck.exponential(GAS_EVERY)

    @property
    def caught(self) -> float:
        """The yeast that the bowl takes in, against that at the usual feed flow."""
        return 1 + (1 - self.sizes["overload"]) * (self.feed - 1)


class Process:
    """The bowl, its valves, its meter and its controller."""

    def __init__(self, trial: Trial) -> None:
        self.trial, self.sizes = trial, trial.sizes
        self.noise, self.luck = Noise(trial.rng), trial.rng.spawn(1)[0]
        self.supply = Supply(trial)
        self.substeps = math.ceil(trial.period)
        self.settings = {"heavy_flow": HEAVY, "recirc_flow": 0.0}
        self.valves = dict(self.settings)  # where each has stuck
        self.flows = dict(self.settings)
        self.returning = 0.0  # t/h of recirculation, as it reaches the bowl
        self.cream = self.meter = self.filtered = 0.0
        self.yeast = 1.0  # how well this batch packs
        self.start = self.end = self.next_start = self.next_shot = 0.0
        self.testing, self.next_step = False, 0.0

    def step(self, second: float, changes: Mapping[str, float] | None) -> Moment:
        """Advance one period."""
        sizes, noise, supply = self.sizes, self.noise, self.supply
        if second >= self.next_start:
            self._begin_batch(second)
        producing = second < self.end
        progress = (second - self.start) / (self.end - self.start)
        first, last = (TEST_INLET + 0.004, TEST_INLET) if self.testing else (FIRST_INLET, sizes["last_inlet"])
        supply.step(second)
        tank = first + (last - first) * progress if producing else 0.0
        inlet = tank * supply.richness
        if producing and second >= self.next_shot:
            self.cream *= 1 - sizes["shot"]
            self.next_shot += sizes["shot_every"]
        self._set(second, producing, changes)
        worse, seconds = self.trial.fault("packing", second), self.trial.period / self.substeps
        for _ in range(self.substeps):
            self._advance(seconds, inlet * supply.caught, worse, producing and changes is None)

        ripple = RIPPLE * math.sin(2 * math.pi * RIPPLE_HZ * second) * (self.trial.period < 0.5 / RIPPLE_HZ)
        readings = {name: flow + FLOW_NOISE * noise() for name, flow in self.flows.items()}
        readings["heavy_density"] = 1 + self.meter + sizes["meter_error"] + ripple + sizes["noise"] * noise()
        readings["heavy_density"] -= supply.gas
        if sizes["feed_steps"] or sizes["feed_wander"]:
            readings["feed_flow"] = FEED * supply.feed + FEED_NOISE * supply.noise()
        readings["inlet_density"] = 1 + inlet + INLET_NOISE * noise()
        readings["running"] = float(producing)
        truth = {"heavy_density": 1 + self.cream, "inlet_density": 1 + inlet, **self.flows}
        spare = tank - self._least_inlet(worse) / supply.caught
        truth["minutes_left"] = spare / (first - last) * (self.end - self.start) / MINUTE
        return Moment(readings, truth, producing)

    def _begin_batch(self, second: float) -> None:
        sizes, self.testing = self.sizes, self.trial.step_test and not self.next_start
        test = max(TEST_BATCH, TEST_LEVELS * sizes["test_hold"])
        length = test if self.testing else sizes["batch_hours"] * HOUR
        self.start, self.end = second, second + length
        self.next_start = self.end + sizes["cleaning"]
        self.next_shot, self.next_step = second + sizes["shot_every"], second
        self.yeast = 1 + sizes["batches_differ"] * float(self.luck.standard_normal())
        self.settings = {"heavy_flow": HEAVY, "recirc_flow": 0.0}
        self.cream = self.meter = self.filtered = 0.0 if sizes["water_start"] else sizes["cream"]

    def _set(self, second: float, producing: bool, changes: Mapping[str, float] | None) -> None:
        """Cleaning, the step test or the advice. Otherwise the PI moves the recirculation."""
        if not producing:
            self.settings = {"heavy_flow": HEAVY, "recirc_flow": 1.0}
        elif self.testing and second >= self.next_step:
            self.next_step += max(self.sizes["test_hold"], 5 * self.trial.period)
            self.settings = {
                name: x + self.sizes["test_size"] * size * self.luck.choice((-1, 1)).item()
                for name, (x, size) in STEPS.items()
            }
        elif changes and not self.testing:
            for name, change in changes.items():
                self._move(name, change)

    def _move(self, name: str, change: float) -> None:
        low, high = LIMITS[name]
        self.settings[name] = min(max(self.settings[name] + change, low), high)

    def _advance(self, seconds: float, inlet: float, worse: float, automatic: bool) -> None:
        sizes = self.sizes
        for name, setting in self.settings.items():
            if abs(setting - self.valves[name]) > sizes["stiction"]:
                self.valves[name] = setting
            self.flows[name] += _share(seconds, sizes["valve_lag"]) * (self.valves[name] - self.flows[name])
        self.returning += _share(seconds, sizes["return_time"]) * (self.flows["recirc_flow"] - self.returning)
        net = self.flows["heavy_flow"] - sizes["returned"] * self.returning
        lag = sizes["lag"] * (HEAVY / net) ** (sizes["slowing"] * sizes["nonlinearity"])
        at_rest = self.yeast * self._at_rest(inlet, net) + worse if inlet else 0.0
        self.cream += _share(seconds, lag) * (at_rest - self.cream)
        self.meter += _share(seconds, sizes["meter_lag"]) * (self.cream - self.meter)
        change = _share(seconds, 5.0) * (self.meter - self.filtered)
        self.filtered += change
        if automatic and not self.testing:
            error = sizes["pi_aim"] - (1 + self.filtered + sizes["meter_error"])
            self._move("recirc_flow", sizes["pi_gain"] * (error * seconds / PI_RESET - change))

    def _at_rest(self, inlet: float, net: float) -> float:
        """The cream at which the balance holds, by Newton's method on its log odds against being packed."""
        first, packed, load = self.sizes["cream"], self.sizes["packed"], inlet / FIRST_INLET * HEAVY / net
        if not self.sizes["nonlinearity"]:
            return first * (1 + self.sizes["give"] * (inlet / FIRST_INLET - net / HEAVY))
        odds = math.log(first / (packed - first))
        for _ in range(4):
            full = 1 / (1 + math.exp(-odds))
            odds += math.log(load / self._load(full * packed)) / (1 - full + self._crowding() * full)
        return packed / (1 + math.exp(-odds))

    def _crowding(self) -> float:
        return (1 / self.sizes["give"] - 1) * (self.sizes["packed"] / self.sizes["cream"] - 1)

    def _load(self, cream: float) -> float:
        """The inlet over the net flow that holds this cream, against a batch's first."""
        first, packed = self.sizes["cream"], self.sizes["packed"]
        return cream / first * ((packed - first) / (packed - cream)) ** self._crowding()

    def _least_inlet(self, worse: float) -> float:
        """That holds 1.065 with both flows at their limits."""
        sizes, cream = self.sizes, (0.065 - worse) / self.yeast
        net = (LIMITS["heavy_flow"][0] - sizes["returned"] * LIMITS["recirc_flow"][1]) / HEAVY
        if sizes["nonlinearity"]:
            return FIRST_INLET * net * self._load(cream)
        return FIRST_INLET * (net + (cream / sizes["cream"] - 1) / sizes["give"])


def _share(seconds: float, lag: float) -> float:
    """Of the way to its end, that a lag goes in this time."""
    return -math.expm1(-seconds / lag) if lag else 1.0
