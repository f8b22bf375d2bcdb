"""Fit the decanter: a, b, c, the torque's noise, and τ0 of each mode.

The modes can't be found until the speed's share of the torque is known, nor that share exactly until the
modes are. So the first fit has a single τ0 and leaves the changes of mode to the noise model, which takes
them for a wandering level. What remains of the torque shows the modes, and the final fit has a τ0 for each.
"""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from twin.core.compiled import Array
from twin.identify import lags, noise, pem, steps, verdicts
from twin.identify.record import Record, Request
from twin.identify.result import Estimate, Fit, changes_of, untold
from twin.spec.quantities import spoken
from twin.units.decanter.config import Config
from twin.units.decanter.model import NOISE_INTERVAL, RAD_PER_RPM
from twin.units.decanter.study import levels

OPTIONS = ("spans",)
SPEED = "diff_speed"
CLEAR = 20.0  # of the cost: more than a, b and c gain by chance


def fit(config: Config, record: Record, request: Request) -> Fit:
    torque, logged = record.signals["torque"], {SPEED: record.signals[SPEED]}
    if reason := verdicts.unfit({"torque": torque}):
        return _nothing(config, verdicts.nothing(_dynamics(config), reason))
    request.progress("finding the modes")
    single = levels.Schedule(["running"], np.zeros(len(record), np.int64), "torque", [])
    pose = partial(_pose, config, record, single, 0.0)
    theta = _first_guess(config, pose(logged))
    inputs, notes = steps.likeliest_inputs(record, logged, pose, theta)
    for _ in range(2):
        tau0 = torque - _share(record, inputs[SPEED], *theta[-3:])
        schedule = levels.schedule(config, record, tau0, request.spans)
        problem = _pose(config, record, schedule, 5 / theta[-1] / record.period, inputs)
        if reason := verdicts.unfit(problem.observed):
            return _nothing(config, verdicts.nothing(_dynamics(config), reason))
        means = [np.nanmean(tau0[schedule.labels == i]) for i in range(len(schedule.names))]
        theta = _trusted(problem, pem.minimise(problem, np.append(means, theta[-3:]), steps=10))

    found = verdicts.identify(problem, theta, inputs, request, "torque model")
    if not found.residuals:
        return _nothing(config, found)
    modes = found.estimates[:-3]
    estimates = [*sorted(found.estimates[-3:]), *modes, *_unseen(config, schedule.names)]
    estimates += _noise(config, record, problem, found)
    changes = changes_of(config, estimates)
    if "modes" in changes:
        changes |= _flows(config, record, schedule, changes["modes"])
    return Fit(estimates, changes, found.checks, notes=schedule.notes + notes + found.notes)


def _share(record: Record, speed: Array, c: float, a: float, b: float) -> Array:
    """The speed's share of the torque: a at once, and c / b in the end."""
    return RAD_PER_RPM * (a * speed + (c / b - a) * lags.lagged(record, speed, 1 / (b * record.period)))


def _dynamics(config: Config) -> list[pem.Unknown]:
    hold = spoken(10 * max(1 / config.b, config.period))
    test = (
        "Step test: at a steady feed, with torque control in manual, move the differential speed up and down "
        f"by about 0.5 rpm, twenty times or more, holding each level for {hold}."
    )
    a, b, c, rates = config.a, config.b, config.c, (1e-4 / config.period, 10 / config.period)
    unknown, slight = partial(pem.Unknown, test=test, through=SPEED), 0.15 * abs(c / b)
    return [
        unknown(("c",), "Nm", c, abs(c), tolerance=pem.within(0.4), essential=True, ratio=True),
        unknown(("a",), "Nm s/rad", a, max(abs(a), slight), tolerance=pem.within(0.5, slight), needs=("c",)),
        unknown(("b",), "1/s", b, b, rates, pem.within(0.5), needs=("c",), ratio=True),
    ]


def _pose(
    config: Config, record: Record, schedule: levels.Schedule, settling: float, inputs: Mapping[str, Array]
) -> pem.Problem:
    """θ is each mode's τ0, then c, a and b."""
    # A single level at a single speed is flat data. It takes a change, or the user's word, to make it a mode.
    essential = len(schedule.names) > 1 or schedule.source == "time ranges"
    level = partial(pem.Unknown, unit="Nm", scale=5000, bounds=(1e-3, 1e12), essential=essential)
    unknowns = [
        level(("modes", x), old=config.modes.get(x, math.nan), test=_run_in(x)) for x in schedule.names
    ]
    usable = (schedule.labels != levels.NONE) & record.settled(settling)

    def predict(theta: Array) -> list[Array]:
        tau0 = np.where(schedule.labels == levels.NONE, np.nan, theta[schedule.labels])
        return [tau0 + _share(record, inputs[SPEED], *theta[-3:])]

    observed = {"torque": np.where(usable, record.signals["torque"], np.nan)}
    return pem.Problem(record, unknowns + _dynamics(config), observed, predict)


def _first_guess(config: Config, problem: pem.Problem) -> Array:
    """With b fixed the model is linear, so try b on a grid."""
    level, linear = np.nanmean(problem.observed["torque"]), np.array([True, True, True, False])
    rates = [config.b, *np.geomspace(0.003, 2, 7) / config.period]
    points = [pem.minimise(problem, np.array([level, 0.0, 0.0, b]), linear, steps=2) for b in rates]
    return _trusted(problem, pem.minimise(problem, min(points, key=lambda point: point.cost).theta, steps=10))


def _trusted(problem: pem.Problem, point: pem.Point) -> Array:
    """θ, with the old dynamics unless the speed has a clear effect: a wild guess would hide the modes."""
    taus = np.arange(len(point.theta)) < len(point.theta) - 3
    idle = pem.minimise(problem, np.append(point.theta[:-3], [0, 0, point.theta[-1]]), taus, steps=3)
    if point.cost < idle.cost - CLEAR:
        return point.theta
    theta = np.append(point.theta[:-3], problem.old[-3:])
    theta[:-3] += problem.residuals(theta)[0].mean()
    return theta


def _noise(config: Config, record: Record, problem: pem.Problem, found: verdicts.Findings) -> list[Estimate]:
    """The residuals' sd, and their correlation as if samples were 10 s apart."""
    (v,), (ticks,) = found.residuals, found.ticks
    variance, least = float(v @ v / len(v)), 1e-4 * float(np.nanmean(np.abs(problem.observed["torque"])))
    ends = [math.sqrt(max(variance + side * noise.mean_half_width(v * v), 0)) for side in (-1, 1)]
    sd = Estimate(
        ("torque_sd",), "Nm", config.torque_sd, max(math.sqrt(variance), least), ends[0], max(ends[1], least)
    )

    spacing = int(np.quantile(np.diff(ticks), 0.5, method="lower"))
    lag = max(1, round(NOISE_INTERVAL / (spacing * record.period)))
    pairs = np.flatnonzero(ticks[lag:] - ticks[:-lag] == lag * spacing)
    key, old, seconds = ("noise_correlation",), config.noise_correlation, lag * spacing * record.period
    if len(pairs) >= verdicts.LEAST_SAMPLES and variance > least**2:
        now, later = v[pairs], v[pairs + lag]
        rho = now @ later / (now @ now)
        half = noise.mean_half_width(now * (later - rho * now)) / variance
        value, low, high = (
            np.clip([rho, rho - half, rho + half], 0, 0.999) ** (NOISE_INTERVAL / seconds)
        ).tolist()
        if high - low < 0.4:
            return [sd, Estimate(key, "", old, value, low, high)]
    reason = "the samples are too few, too far apart or free of noise"
    return [sd, untold(key, "", old, f"{reason}. Log the raw torque every 10 s for some hours.")]


def _flows(
    config: Config, record: Record, schedule: levels.Schedule, modes: Mapping[str, float]
) -> dict[str, object]:
    """`mode_flows`, which must name every mode or none."""
    flows = dict(config.mode_flows)
    for label, name in enumerate(schedule.names if schedule.source == "feed flow" or flows else ()):
        if np.isfinite(seen := record.signals["feed_flow"][schedule.labels == label]).any():
            flows[name] = float(f"{max(np.nanmedian(seen), 0):.4g}")
    if flows.keys() == modes.keys():
        return {"mode_flows": flows}
    return {"mode_flows": None} if config.mode_flows else {}


def _run_in(mode: str) -> str:
    return f"Run in {mode} for an hour or more, and if need be give the time with --mode."


def _unseen(config: Config, seen: list[str]) -> list[Estimate]:
    reason = "the record shows no level that is clearly this mode's"
    return [
        untold(("modes", name), "Nm", tau0, f"{reason}. {_run_in(name)}")
        for name, tau0 in config.modes.items()
        if name not in seen
    ]


def _nothing(config: Config, found: verdicts.Findings) -> Fit:
    return Fit([*sorted(found.estimates[-3:]), *_unseen(config, [])])
