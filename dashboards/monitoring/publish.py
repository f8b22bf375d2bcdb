"""A stored run's metrics, sent to Prometheus at plant time.

They are what scrapes on a fixed grid would have seen: each tick under the configuration then in force, and
nothing of what a wrong clock made void. No worker ran at plant time, so a worker's lag, age and step time are
sent as unknown. A series that ends, as at a gap in the data, is marked stale, as a scrape would have done.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple
from urllib.parse import urlencode

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dashboards.monitoring import metrics, remote_write
from dashboards.monitoring.alert_state import AlertState, history
from dashboards.monitoring.grafana import TAG
from dashboards.monitoring.metrics import Series
from streams.events.archive import Archive, Description, time_of
from streams.events.frames import Columns, to_frame, window_frame
from twin.errors import InputError
from twin.spec.quantities import DAY

POINTS = 480  # of each series in one request
ESTIMATE = "estimate "  # before such a column's name, which a setpoint may have too

Times = NDArray[np.int64]  # epoch milliseconds
Mask = NDArray[np.bool_]


class _Unit(NamedTuple):
    archive: Archive
    ticks: pl.DataFrame  # the last before each scrape, with its advice and mode
    alert_states: dict[int, AlertState]
    rejected: pl.DataFrame


def publish(
    url: str, run: str, archives: Sequence[Archive], progress: Callable[[float], None]
) -> tuple[int, int]:
    """Returns the span of plant time, in epoch milliseconds."""
    spans = {archive.unit: span for archive in archives if (span := _span(archive))}
    if not spans:
        raise InputError(f"run {run!r} has no estimates yet; `twinctl run --run {run}` runs its twins")
    first, last = min(start for start, _ in spans.values()), max(end for _, end in spans.values())
    if first < 0:
        raise InputError(f"run {run!r} begins before 1970, which Prometheus can't show")
    step = 15_000 if last - first <= 2 * DAY * 1000 else 60_000
    units = [_read(archive, step) for archive in archives if archive.unit in spans]
    grid = np.arange((-(-first // step) - 1) * step, last + step, step)
    for start in range(1, len(grid), POINTS):  # all units abreast, so that time only goes forward
        for unit in units:
            if encoded := list(_encoded(unit, grid[start - 1 : start + POINTS])):
                remote_write.send(url, encoded)
        progress(start / len(grid))
    return first, last


def link(grafana: str, run: str, first: int, last: int) -> str:
    """The drift dashboard, for that span."""
    return f"{grafana}/d/{TAG}-drift?" + urlencode({"from": first, "to": last, "var-run": run})


def _span(archive: Archive) -> tuple[int, int] | None:
    first, last = next(archive.events("estimates"), None), archive.last("estimates")
    return (time_of(first), time_of(last)) if first and last else None


def _read(archive: Archive, step: int) -> _Unit:
    columns, ms = Columns.of([], [archive]), pl.col("time").dt.epoch("ms")

    def thinned(stream: str) -> pl.DataFrame:
        scrape = -(-pl.col("time") // step)
        frames = [
            to_frame(stream, batch, columns).with_columns(ms).filter(scrape.is_last_distinct())
            for batch in archive.batches(stream)
        ]
        whole = pl.concat(frames) if frames else window_frame(archive, stream, columns).with_columns(ms)
        return whole.filter(scrape.is_last_distinct()).drop("v", "unit", strict=False)

    advice = thinned("setpoints").drop("position", "solver")
    estimates = thinned("estimates").rename({name: ESTIMATE + name for name in columns.estimates})
    ticks = estimates.join(advice, on="time", how="left").sort("time")
    ticks = ticks.join_asof(thinned("modes").select("time", "mode").sort("time"), on="time")
    return _Unit(archive, ticks, history(archive, step), window_frame(archive, "rejected", columns))


def _encoded(unit: _Unit, scrapes: Times) -> Iterator[bytes]:
    """Every series of these scrapes but the first, which only shows what has ended since."""
    found: dict[tuple[tuple[str, str], ...], tuple[Mask, NDArray[np.float64]]] = {}
    for (metric, labels, values), during in _series(unit, scrapes):
        key = ("__name__", metric.name), *labels.items()
        if key not in found:
            found[key] = np.zeros(len(scrapes), bool), np.full(len(scrapes), remote_write.STALE)
        present, merged = found[key]
        present |= during
        np.copyto(merged, values, where=during)
    own = {"run": unit.archive.run, "unit": unit.archive.unit}
    for key, (present, merged) in found.items():
        if (sent := present[1:] | present[:-1]).any():
            yield remote_write.series(own | dict(key), scrapes[1:][sent], merged[1:][sent])


def _series(unit: _Unit, scrapes: Times) -> Iterator[tuple[Series, Mask]]:
    """Each series, with the scrapes that would have had it."""
    step = scrapes[1] - scrapes[0]
    rows = np.searchsorted(unit.ticks["time"].to_numpy(), scrapes, "right") - 1
    tick = {column.name: column.to_numpy() for column in unit.ticks[rows]}
    changes, alert_states = list(unit.alert_states), list(unit.alert_states.values())
    in_force = np.searchsorted(changes, scrapes, "right") - 1
    for description in unit.archive.descriptions:
        during = (rows >= 0) & (description.since <= tick["time"]) & (tick["time"] < description.until)
        during &= scrapes - tick["time"] <= max(step, description.config.emit_ms)
        if not during.any():
            continue
        yield from ((one, during) for one in _of_ticks(unit, description, tick))
        for status, reason in set(zip(tick["status"][during], tick["reason"][during], strict=True)):
            if status:
                same = (tick["status"] == status) & (tick["reason"] == reason)
                yield metrics.advice_series(status, reason), during & same
        for index in np.unique(in_force[during]):
            same = during & (in_force == index)
            yield from ((one, same) for one in alert_states[index].series(description.config, tick["time"]))


def _of_ticks(unit: _Unit, description: Description, tick: dict[str, Any]) -> Iterator[Series]:
    config, recorded = description.config, description.recorded.get("estimates", {})
    estimates = {key.removeprefix(ESTIMATE): tick[key] for key in tick if key.startswith(ESTIMATE)}
    yield from metrics.process_series(config, estimates, tick, recorded)
    unknown = {name: its_unit for name, its_unit in recorded.items() if name not in config.ESTIMATES}
    yield from metrics.estimate_series(unknown, estimates)  # as of a kind that isn't installed
    yield metrics.MEASUREMENTS, {}, tick["position"]
    for reason in metrics.REASONS:
        positions = np.sort(unit.rejected.filter(reason=reason)["position"].to_numpy())
        yield metrics.REJECTED, {"reason": reason}, np.searchsorted(positions, tick["position"], "right")
    yield from ((metric, {}, math.nan) for metric in (metrics.LAG, metrics.AGE, metrics.STEP))
