"""A decanter that is not the twin's model.

The bowl holds an inventory of cake, which the feed fills and the scroll empties:

    inventory' = (load - inventory × speed) / lag   torque = idle + cake × inventory × speed^0.2

So torque goes as load / speed^0.8, and both the gain and the lag change with the operating point. The machine
runs from 05:00 to 22:00 on two feed flows, with a flush every 4 h that leaves the bowl empty. A PI controller
holds the torque. The historian compresses by swinging door, rounds, and stores a spike now and then.

The sizes from `feed_swing` on are features that only some plants have. Each is off unless it is given.
"""

import math
from collections.abc import Mapping

from twin.identify.simulation.scenario import Upset
from twin.identify.simulation.unlike import Moment, Noise, OrnsteinUhlenbeck, Size, Trial
from twin.spec.quantities import DAY, HOUR, MINUTE

SIZES = {
    "lag": Size(300, 520),  # s, of the inventory at the usual speed
    "idle": Size(300, 700),  # Nm
    "usual_speed": Size(2.4, 4.5),  # rpm that hold the target on the low feed
    "high_feed": Size(1.15, 1.28),  # of the low one
    "noise": Size(40, 200),  # Nm
    "nonlinearity": Size(1, 1, off=0),
    "solids_wander": Size(0.05, 0.085, off=0),  # sd, as a share
    "solids_memory": Size(2 * HOUR, 5 * HOUR),
    "solids_daily": Size(0.05, 0.085, off=0),  # amplitude, as a share
    "solids_peak": Size(0, DAY),  # the time of day
    "night_stop": Size(1, 1, off=0),
    "flush": Size(2 * MINUTE, 4 * MINUTE, off=0),
    "emptying": Size(1, 1, off=0),  # the share of the inventory that a stop or a flush takes
    "pi_gain": Size(0.7, 1.3, off=0),  # off, the speed stays where it is
    "pi_patience": Size(0, 3),  # lags for which it waits after a start; with less it winds up and overshoots
    "test_hold": Size(4 * MINUTE, 20 * MINUTE),
    "compression": Size(20, 60, off=0),  # Nm, the door's half width
    "rounding": Size(1, 1, off=0),  # times 50 Nm and 0.1 rpm
    "spikes": Size(0.0005, 0.002, off=0),  # the share of samples
    "feed_swing": Size(0, 0, off=0),  # sd, as a share, of a feed that varies continuously and has no levels
    "speed_compression": Size(0, 0, off=0),  # rpm, the half width of a swinging door on the speed
    "speed_deadband": Size(0, 0, off=0),  # rpm that the speed must move before it is stored
    "speed_interval": Size(0, 0, off=0),  # s between stored speeds
    "wash": Size(0, 0, off=0),  # s of water through the feed meter, at each start and after each flush
    "solids_fouling": Size(0, 0, off=0),  # sd, as a share, of the solids probe's slow error
    "test_step": Size(0, 0),  # rpm to either side; 0 is `TEST_STEP`
    "test_steps": Size(0, 0),  # how many; 0 fills `TEST_HOURS`
}
TARGET, LOW_FEED, SPEED_LIMITS = 2700.0, 19.0, (0.5, 15.0)
UNIT = {
    "kind": "decanter",
    "target_torque": TARGET,
    "running": {"tag": "DEC1.FEED", "above": 1.0},
    "tags": {"torque": "DEC1.TORQUE", "diff_speed": "DEC1.DIFF", "feed_flow": "DEC1.FEED"},
}
TEST, HEALTHY = DAY, 7 * DAY
FAULTS = (Upset("cake", 0.3, 10 * HOUR),)

OPENS, CLOSES, FLUSH_EVERY = 5 * HOUR, 22 * HOUR, 4 * HOUR
HIGH_FEED_HOURS = (11 * HOUR, 18.5 * HOUR)
TEST_HOURS = (5.75 * HOUR, 11 * HOUR)
TEST_STEP = 0.15  # of the usual speed, to either side
FEED_MEMORY, FEED_SMOOTHING = 2 * HOUR, 5 * MINUTE  # of a feed that varies continuously
SOLIDS, POLYMER_DOSE = 3.0, 0.05  # %, and m3 of solution for each m3 of feed
WITHOUT_POLYMER = 0.4  # the share of the solids that then leaves with the liquid; the fault "polymer" is -1
LONGEST_SILENCE = 5 * MINUTE  # the historian stores a sample at least so often


class Process:
    """The bowl, its controller and its historian."""

    def __init__(self, trial: Trial) -> None:
        self.trial, self.sizes = trial, trial.sizes
        self.solids = OrnsteinUhlenbeck(trial, self.sizes["solids_wander"], self.sizes["solids_memory"])
        self.ripple = OrnsteinUhlenbeck(trial, self.sizes["noise"], 40.0)
        self.noise = Noise(trial.rng)
        self.door = SwingingDoor(self.sizes["compression"])
        self.swing = OrnsteinUhlenbeck(trial, self.sizes["feed_swing"], FEED_MEMORY)
        self.fouling = OrnsteinUhlenbeck(trial, self.sizes["solids_fouling"], DAY)
        self.probe_noise = Noise(trial.rng)
        self.speed_door = SwingingDoor(self.sizes["speed_compression"])
        self.stored_speed = (-math.inf, math.inf)  # when, and what
        self.demand = 0.0  # the logarithm of a varying feed, against its usual flow
        self.speed = self.sizes["usual_speed"]
        steps = self.sizes["test_steps"]
        self.test_ends = TEST_HOURS[0] + steps * self.sizes["test_hold"] if steps else TEST_HOURS[1]
        self.inventory = 1.0  # as a share of what holds the target
        self.fed_for = 0.0  # seconds since the feed came on
        self.error = 0.0  # the controller's filtered error, as a share of the target
        self.error_change = 0.0

    def step(self, second: float, changes: Mapping[str, float] | None) -> Moment:
        """Advance one period."""
        sizes, period = self.sizes, self.trial.period
        feed = self._feed(second)
        daily = sizes["solids_daily"] * math.cos(2 * math.pi * (second - sizes["solids_peak"]) / DAY)
        solids, dosed = 1 + daily + self.solids(), 1 + self.trial.fault("polymer", second)
        if washing := (second % DAY - OPENS) % FLUSH_EVERY < sizes["flush"] + sizes["wash"]:
            solids = dosed = 0.0
        load = feed / LOW_FEED * solids * (1 - WITHOUT_POLYMER * (1 - dosed))
        self.fed_for = self.fed_for + period if feed and not washing else 0.0
        if feed:
            self._control(second, changes)
            self._fill(load)
        else:
            self.inventory *= 1 - sizes["emptying"] * (1 - math.exp(-period / 20))
        cake = (TARGET - sizes["idle"]) * (1 + self.trial.fault("cake", second))
        torque = sizes["idle"] + cake * self.inventory * (self.speed / sizes["usual_speed"]) ** 0.2
        measured = torque + self.ripple()
        self.error_change = (1 - math.exp(-period / MINUTE)) * (measured / TARGET - 1 - self.error)
        self.error += self.error_change
        truth = {"torque": torque, "diff_speed": self.speed, "load": load}
        readings = self._readings(second, measured, feed)
        readings["feed_solids"] = SOLIDS * solids * (1 + self.fouling() + 0.02 * self.probe_noise())
        readings["polymer_flow"] = POLYMER_DOSE * feed * (dosed + 0.01 * self.probe_noise())
        return Moment(readings, truth, feed > 0 and not washing)

    def _is_tested(self, second: float) -> bool:
        return self.trial.step_test and TEST_HOURS[0] <= second < self.test_ends

    def _feed(self, second: float) -> float:
        time_of_day = second % DAY
        self.demand += (self.swing() - self.demand) * (1 - math.exp(-self.trial.period / FEED_SMOOTHING))
        if self.sizes["night_stop"] and not OPENS <= time_of_day < CLOSES:
            return 0.0
        if (time_of_day - OPENS) % FLUSH_EVERY < self.sizes["flush"]:
            return 0.0
        if self.sizes["feed_swing"]:  # it can't be held steady for a test either
            return LOW_FEED * math.exp(self.demand)
        high = HIGH_FEED_HOURS[0] <= time_of_day < HIGH_FEED_HOURS[1] and not self._is_tested(second)
        return LOW_FEED * (self.sizes["high_feed"] if high else 1)

    def _control(self, second: float, changes: Mapping[str, float] | None) -> None:
        """The step test, the advice or the PI. The PI waits a while after a start, unless it overfills."""
        sizes, speed = self.sizes, self.speed
        if self._is_tested(second):
            step = sizes["test_step"] / sizes["usual_speed"] or TEST_STEP
            speed = sizes["usual_speed"] * (1 + step * (-1) ** int(second // sizes["test_hold"]))
        elif changes is not None:
            speed += changes["diff_speed"]
        elif self.fed_for > sizes["pi_patience"] * sizes["lag"] or self.error > 0:
            speed *= 1 + sizes["pi_gain"] * (
                self.error_change + self.error * self.trial.period / sizes["lag"]
            )
        self.speed = min(max(speed, SPEED_LIMITS[0]), SPEED_LIMITS[1])

    def _fill(self, load: float) -> None:
        """Exact for a period at one speed. With the nonlinearity off, it is the tangent at the usual one."""
        pace = self.speed / self.sizes["usual_speed"]
        full, rate = (load / pace, pace) if self.sizes["nonlinearity"] else (load + 1 - pace, 1.0)
        self.inventory += (full - self.inventory) * (
            1 - math.exp(-rate * self.trial.period / self.sizes["lag"])
        )

    def _readings(self, second: float, torque: float, feed: float) -> dict[str, float]:
        chance, size = (1 + math.erf(self.noise() / math.sqrt(2))) / 2, self.noise()
        flow = round(feed * (1 + 0.005 * self.noise()), 2)
        speed = self.speed
        if chance < self.sizes["spikes"]:
            torque = max(torque + math.copysign(1500 + 1500 * abs(size), size), 0)
        if coarse := self.sizes["rounding"]:
            torque = round(torque / (50 * coarse)) * 50 * coarse
            speed = round(speed / (0.1 * coarse)) * 0.1 * coarse
        readings = {"feed_flow": flow, "running": flow}
        if self._stores_speed(second, speed):
            readings["diff_speed"], self.stored_speed = speed, (second, speed)
        return readings | {"torque": torque} if self.door.stores(second, torque) else readings

    def _stores_speed(self, second: float, speed: float) -> bool:
        sizes, (then, stored) = self.sizes, self.stored_speed
        due = second - then >= sizes["speed_interval"] and abs(speed - stored) >= sizes["speed_deadband"]
        return due and self.speed_door.stores(second, speed)


class SwingingDoor:
    """Stores a sample once no straight line from the last stored one passes near all those since."""

    def __init__(self, width: float) -> None:
        self.width = width
        self.second, self.value = -math.inf, 0.0
        self.slopes = (-math.inf, math.inf)

    def stores(self, second: float, value: float) -> bool:
        """Is this sample kept?"""
        if self.width and (age := second - self.second) < LONGEST_SILENCE:
            low = max(self.slopes[0], (value - self.width - self.value) / age)
            high = min(self.slopes[1], (value + self.width - self.value) / age)
            if low <= high:
                self.slopes = (low, high)
                return False
        self.second, self.value = second, value
        self.slopes = (-math.inf, math.inf)
        return True
