"""Delay against false alarms, for our drift watch and for River's ADWIN and Page-Hinkley.

All three get the residuals that a simulated twin gave its watch, and each is tried over a range of its
threshold. River's detectors look for any change, ours for one that leaves the band, so the table also shows
how often each alarms on a step of a quarter of that size, which stays well inside it.
"""

import math
from collections.abc import Callable, Iterator
from unittest.mock import patch

import numpy as np
from river.drift import ADWIN, PageHinkley

from tests.twin.trials import KIND_OF, ONE_MODE, default_unit, drift_alerts
from twin.core.alerts import Alerts
from twin.core.drift import DriftWatch
from twin.identify.simulation.scenario import Upset
from twin.spec.quantities import DAY
from twinctl.terminal import table

CALM_DAYS, RUNS, STEP_AT = 120, 20, DAY / 2
WTP = {"k12_reference": 0.1, "k3_reference": 3.0}
CASES = {"tau0": (0.15, ONE_MODE, 0.1), "k12": (0.3, WTP, 0.2), "k3": (0.3, WTP, 0.2)}  # step, keys, band
Residuals = list[tuple[float, ...]]  # seconds, then the arguments of DriftWatch.update


def residuals(parameter: str, days: float, seed: int, size: float = 0.0) -> Residuals:
    taken, update = [], DriftWatch.update

    def take(watch: DriftWatch, *arguments: float) -> None:
        if watch.name == f"{parameter}_drift":
            taken.append((watch.alerts.now / 1000, *arguments))
        update(watch, *arguments)

    with patch.object(DriftWatch, "update", take):
        _, keys, band = CASES[parameter]
        config = default_unit(KIND_OF[parameter], **keys, **{f"{parameter}_band": band})
        list(drift_alerts(config, days, seed, [Upset(parameter, size, STEP_AT)]))
    return taken


def ours(parameter: str, threshold: float) -> Callable[[Residuals], Iterator[float]]:
    def alarms(stream: Residuals) -> Iterator[float]:
        keys = {"drift_threshold": float(threshold), f"{parameter}_band": CASES[parameter][2]}
        config, alerts = default_unit(KIND_OF[parameter], **keys), Alerts([parameter])
        variance = 9 * config.torque_sd**2 if parameter == "tau0" else config.ph_sd**2
        watch = DriftWatch(parameter, variance, config, alerts)
        for seconds, *arguments in stream:
            alerts.now = round(seconds * 1000)
            watch.update(*arguments)
            if alerts.changes and alerts.changes.pop().state == "firing":
                yield seconds

    return alarms


def theirs(make: Callable[[], object], scale: float) -> Callable[[Residuals], Iterator[float]]:
    def alarms(stream: Residuals) -> Iterator[float]:
        detector = make()
        for seconds, residual, *_ in stream:
            detector.update(residual / scale)
            if detector.drift_detected:
                yield seconds

    return alarms


def detectors(parameter: str, sd: float) -> Iterator[tuple[str, str, Callable[[Residuals], Iterator[float]]]]:
    """Each from its most eager setting to its most patient."""
    default = default_unit(KIND_OF[parameter]).drift_threshold
    for h in (3, 5, 7, 9, 11, default):
        yield "ours", f"h = {h:g}" + " (default)" * (h == default), ours(parameter, h)
    for delta in (0.5, 0.1, 1e-2, 1e-3, 1e-5, 1e-8, 1e-12, 1e-20, 1e-30):
        yield "ADWIN", f"delta = {delta:g}", theirs(lambda delta=delta: ADWIN(delta, clock=8), sd)
    for h in (10, 15, 20, 30, 45, 65, 100, 150, 200, 300, 500, 800):
        yield "Page-Hinkley", f"threshold = {h}", theirs(lambda h=h: PageHinkley(delta=0.3, threshold=h), sd)


def compare(parameter: str) -> None:
    size, calm = CASES[parameter][0], residuals(parameter, CALM_DAYS, 0)
    large, small = (
        [residuals(parameter, 1, seed, share * size * (-1) ** seed) for seed in range(1, RUNS + 1)]
        for share in (1, 0.25)
    )
    rows, chosen = [], set()
    for name, setting, alarms in detectors(parameter, np.std([row[1] for row in calm])):
        if name in chosen and name != "ours":
            continue
        rate = 30 * sum(1 for _ in alarms(calm)) / CALM_DAYS
        delays, nuisances = (
            [next((t - STEP_AT for t in alarms(run) if t >= STEP_AT), math.inf) for run in runs]
            for runs in (large, small)
        )
        mark = "← the first under 1" if rate < 1 and name not in chosen else ""
        chosen |= {name} if mark else set()
        figures = f"{rate:.2f}", f"{np.median(delays) / 60:.0f}", f"{np.isfinite(nuisances).mean():.0%}"
        rows.append([name, setting, *figures, mark])
    header = ["false in 30 days", "median delay, min", "alarms inside the band", ""]
    table([f"{parameter} ±{size:.0%}, simulated", "", *header], rows)


if __name__ == "__main__":
    for case in CASES:
        compare(case)
