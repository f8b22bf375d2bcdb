"""The grey box as a problem for the fit: its unknowns, and the density that they predict.

θ is the density at the operating point, then each input's gain, time constant and dead time, then the feed
flow's exponent, and then, for a curved model, the three curvatures.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.signal import detrend

from twin.core.compiled import Array, kernel
from twin.identify import lags, pem
from twin.identify.record import Record
from twin.units.separator import feed, model
from twin.units.separator.config import INPUTS, MAX_DELAY, MOST_EXPONENT, Config, Curvature, Lag
from twin.units.separator.config_checks import MOST_CURVATURE, SIGNS

OUTPUT = "heavy_density"
EXPONENT = 1 + 3 * len(INPUTS)  # its place in θ
LINEAR = EXPONENT + 1  # unknowns
STRAIGHT = 0.02  # an input this near to a line, for its spread, is one ramp
QUICK, INLET_STEP = 30.0, 0.0007  # seconds, and the kg/dm3 that an emptying tank doesn't lose in them
USUAL_CURVATURE = 30.0  # in size, of a bowl like the thesis's
WHOLE_BATCHES = "Add two or three whole batches of healthy running to the step test."


class Parameters(NamedTuple):
    """θ by name."""

    level: float
    lags: dict[str, Lag]
    curvature: Curvature
    feed_exponent: float

    @classmethod
    def of(cls, theta: Array) -> "Parameters":
        """A θ without curvatures is linear."""
        rows = zip(INPUTS, theta[1:EXPONENT].reshape(-1, 3).tolist(), strict=True)
        responses = {name: Lag(gain=K, time_constant=T, dead_time=L) for name, (K, T, L) in rows}
        curvature = dict(zip(Curvature.__struct_fields__, theta[LINEAR:].tolist(), strict=False))
        return cls(theta.item(0), responses, Curvature(**curvature), theta.item(EXPONENT))

    @property
    def settling(self) -> float:
        """Seconds until the slowest response is over."""
        return max(lag.dead_time + 5 * lag.time_constant for lag in self.lags.values())


def logged(config: Config, record: Record) -> dict[str, Array]:
    """The model's inputs as the record has them: `INPUTS`, and the feed flow if the model takes it."""
    takes_feed = config.operating_point.feed_flow and "feed_flow" in record.signals
    return {name: record.signals[name] for name in (*INPUTS, *["feed_flow"] * bool(takes_feed))}


def loaded(config: Config, inputs: Mapping[str, Array], exponent: float) -> dict[str, Array]:
    """The three `INPUTS`, with the load in the inlet density's place."""
    three, usual = {name: inputs[name] for name in INPUTS}, config.operating_point.feed_flow
    if usual and "feed_flow" in inputs:
        three["inlet_density"] = feed.load(
            inputs["inlet_density"], feed.factor(inputs["feed_flow"], usual, exponent)
        )
    return three


def unknowns(
    config: Config, inputs: Mapping[str, Array], curved: bool = False, tests: Mapping[str, str] | None = None
) -> list[pem.Unknown]:
    """In the order of θ. `tests` has the step test to ask for, by input."""
    tests = tests or {}
    three = loaded(config, inputs, config.feed_exponent)
    responses = [
        unknown for name in INPUTS for unknown in _lag(config, name, three[name], tests.get(name, ""))
    ]
    exponent = pem.Unknown(
        ("feed_exponent",), "", config.feed_exponent, 0.5, (0, MOST_EXPONENT), pem.within(absolute=0.25),
        test=tests.get("feed_flow", ""),
        through="feed_flow",
        ruled_out="" if np.ptp(inputs.get("feed_flow", 0.0)) else "feed_flow never moves",
    )  # fmt: skip
    old = config.operating_point.heavy_density
    level = pem.Unknown(("operating_point", OUTPUT), "kg/dm3", old, 0.05, test=responses[0].test)
    curve = partial(
        pem.Unknown,
        unit="per kg/dm3",
        scale=USUAL_CURVATURE,
        bounds=(-MOST_CURVATURE, MOST_CURVATURE),
        tolerance=pem.within(0.5, USUAL_CURVATURE / 2),
        test=WHOLE_BATCHES,
    )
    curves = [curve(("curvature", x), old=getattr(config.curvature, x)) for x in Curvature.__struct_fields__]
    return [level, *responses, exponent, *(curves if curved else ())]


def first_guess(config: Config, record: Record) -> Array:
    """A linear θ that needs no guess itself."""
    inputs = loaded(config, logged(config, record), config.feed_exponent)
    guesses, constant = lags.search(record, record.signals[OUTPUT], list(inputs.values()))
    point = [getattr(config.operating_point, name) for name in INPUTS]
    level = constant + np.dot([x.gain for x in guesses], point)
    responses = np.multiply(guesses, [1, record.period, record.period])
    return np.array([level, *responses.flat, config.feed_exponent])


def density(config: Config, record: Record, inputs: Mapping[str, Array], theta: Array) -> Array:
    """On every tick, from the inputs alone."""
    level, responses, curvature, exponent = Parameters.of(theta)
    transfers = {name: model.discretise(lag, record.period) for name, lag in responses.items()}
    return level + rises(config, record, loaded(config, inputs, exponent), transfers, curvature)


def old_density(config: Config, record: Record, inputs: Mapping[str, Array]) -> Array:
    """What the plant file's model makes of these inputs, be it a grey box or a black one."""
    transfers = dict(zip(INPUTS, model.transfers(config), strict=True))
    inputs = loaded(config, inputs, config.feed_exponent)
    return config.operating_point.heavy_density + rises(config, record, inputs, transfers, config.curvature)


def rises(
    config: Config,
    record: Record,
    inputs: Mapping[str, Array],
    transfers: Mapping[str, model.Transfer],
    curvature: Curvature = Curvature(),  # noqa: B008
) -> Array:
    """The density above the operating point's, from the inputs that have a transfer function."""
    flows, inlet = np.zeros(len(record)), np.zeros(len(record))
    for name, transfer in transfers.items():
        share = inlet if name == "inlet_density" else flows
        share += lags.respond(record, *transfer, inputs[name] - getattr(config.operating_point, name))
    return _bent(flows, inlet, np.array([curvature.flows, curvature.inlet_density, curvature.heavy_density]))


@kernel
def _bent(flows: Array, inlet: Array, curvature: Array) -> Array:
    out = np.empty(len(flows))
    for k in range(len(out)):
        out[k] = model.rise(flows[k], inlet[k], curvature)
    return out


def _only_ramps(name: str, u: Array, period: float) -> bool:
    """Is it one straight line, or for the inlet, batch after batch that each fall slowly?"""
    if np.std(detrend(u)) < STRAIGHT * np.std(u):
        return True
    size = max(round(QUICK / period), 1)
    moves = np.diff(u[: len(u) // size * size].reshape(-1, size).mean(axis=1))
    return name == "inlet_density" and bool(np.ptp(u) > INLET_STEP and np.sum(moves < -INLET_STEP) < 2)


def _lag(config: Config, name: str, u: Array, test: str) -> list[pem.Unknown]:
    tick, old, gain = float(config.period), getattr(config.model, name), ("model", name, "gain")
    unknown, ramp = partial(pem.Unknown, test=test, through=name), ""
    if _only_ramps(name, u, tick):
        ramp = f"{name} only ramps, and a late ramp looks just like another level"

    def seconds(key: str, bounds: tuple[float, float], slight: float) -> pem.Unknown:
        value, tolerance = getattr(old, key), pem.within(0.5, slight)
        found = unknown(("model", name, key), "s", value, max(value, slight), bounds, tolerance)
        return found._replace(needs=gain, ruled_out=ramp)

    unit, scale = "" if name == "inlet_density" else "kg/dm3 per t/h", abs(old.gain) or 0.01
    return [
        unknown(gain, unit, old.gain, scale, tolerance=pem.within(0.3), essential=True, sign=SIGNS[name]),
        seconds("time_constant", (tick / 20, 1e5 * tick), tick),
        seconds("dead_time", (0, (MAX_DELAY - 1) * tick), 3 * tick),
    ]
