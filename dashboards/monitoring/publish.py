"""A stored run's metrics, sent to Prometheus at plant time.

They are what scrapes on a fixed grid would have seen. No worker ran at plant time, so a worker's lag, age and
step time are sent as unknown.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any
from urllib.parse import urlencode

import numpy as np
import polars as pl

from dashboards.monitoring import metrics, remote_write
from dashboards.monitoring.grafana import TAG
from dashboards.monitoring.metrics import Series
from streams.events.frames import TIME
from streams.events.measurements import epoch_ms
from streams.events.past import Past
from twin.errors import InputError
from twin.spec.quantities import DAY

POINTS = 480  # of each series in one request


def publish(url: str, run: str, pasts: Sequence[Past], progress: Callable[[float], None]) -> tuple[int, int]:
    """Returns the span of plant time, in epoch milliseconds."""
    ends = [epoch_ms(past.ticks["time"][i]) for past in pasts for i in (0, -1)]
    first, last = min(ends), max(ends)
    if first < 0:
        raise InputError(f"run {run!r} begins before 1970, which Prometheus can't show")
    step = 15_000 if last - first <= 2 * DAY * 1000 else 60_000
    grid = np.arange(-(-first // step) * step, last + step, step)
    for start in range(0, len(grid), POINTS):  # all units abreast, so that time only goes forward
        for past in pasts:
            times, tick = _sampled(past, grid[start : start + POINTS], step)
            if len(times):
                own = {"run": run, "unit": past.unit}
                encoded = (
                    remote_write.series({"__name__": metric.name, **own, **labels}, times, values)
                    for metric, labels, values in _series(past, times, tick, step)
                )
                remote_write.send(url, encoded)
        progress(start / len(grid))
    return first, last


def link(grafana: str, run: str, first: int, last: int) -> str:
    return f"{grafana}/d/{TAG}-drift?" + urlencode({"from": first, "to": last, "var-run": run})


def _sampled(past: Past, grid: Any, step: int) -> tuple[Any, dict[str, Any]]:
    """The last tick at each time of the grid, leaving out the gaps."""
    frame = pl.DataFrame({"time": pl.Series(grid).cast(TIME)})
    frame = frame.join_asof(past.ticks, on="time", tolerance=max(step, past.config.emit_ms))
    frame = frame.drop_nulls("position").join_asof(past.modes.select("time", "mode"), on="time")
    return frame["time"].dt.epoch("ms").to_numpy(), {column.name: column.to_numpy() for column in frame}


def _series(past: Past, times: Any, tick: dict[str, Any], step: int) -> Iterator[Series]:
    yield from metrics.process_series(past.config, tick)
    firing = {f"{name}_drift": np.zeros(len(times), bool) for name in past.config.bands()}
    for episode in past.episodes:
        fired, resolved = (
            epoch_ms(episode.fired),
            epoch_ms(episode.resolved) if episode.resolved else math.inf,
        )
        if fired <= times[-1] and resolved >= times[0] - 2 * step:
            during = (fired <= times) & (times < max(resolved, fired + step))  # a short one still shows
            firing[episode.alert] = firing.get(episode.alert, False) | during
    yield from ((metrics.ALERT, {"alert": alert}, values) for alert, values in firing.items())
    yield metrics.MEASUREMENTS, {}, tick["position"]
    for reason in metrics.REASONS:
        positions = np.sort(past.rejected.filter(reason=reason)["position"].to_numpy())
        yield metrics.REJECTED, {"reason": reason}, np.searchsorted(positions, tick["position"], "right")
    yield from ((metric, {}, math.nan) for metric in (metrics.LAG, metrics.AGE, metrics.STEP))
