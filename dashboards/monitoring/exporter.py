"""A worker's /metrics, /healthz and /readyz.

After each commit the worker leaves a copy of the unit's state here, and a scrape reads those copies. So a
scrape never waits for the twins, and shows nothing that isn't in the log.
"""

import math
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from http import HTTPStatus
from http.server import ThreadingHTTPServer
from typing import Any, NamedTuple

from prometheus_client import CollectorRegistry, MetricsHandler, ProcessCollector
from prometheus_client.core import Metric as Family
from prometheus_client.registry import Collector

from dashboards.monitoring import metrics
from dashboards.monitoring.alert_state import AlertState
from dashboards.monitoring.metrics import Series
from streams.events.derived import advice_names
from streams.processor import Processor
from streams.runner import Observer
from twin.core.contract import Outcome
from twin.errors import InputError
from twin.spec.config import UnitConfig

LAG_EVERY = 1.0  # seconds
UNREADY_AFTER, HUNG_AFTER = 15.0, 300.0  # seconds without a turn of the worker's loop
SILENT_AFTER = 600.0  # seconds, or three periods


class _Copy(NamedTuple):
    config: UnitConfig
    outcome: Outcome | None
    mode: str | None
    alert_state: AlertState
    time: int | None  # of the last tick
    position: int
    rejects: dict[str, int]
    repeats: int
    newest: float  # epoch seconds
    step: float


class Exporter(Observer, Collector):
    """Listens to a worker, and answers scrapes."""

    def __init__(self, run: str) -> None:
        self.run, self.started, self.turned, self.lag_due = run, time.time(), time.monotonic(), 0.0
        self.units: dict[str, _Copy] = {}
        self.broken: tuple[str, ...] = ()
        self.lag: Mapping[str, int] | None = None

    def assigned(self, processors: Mapping[str, Processor], broken: Collection[str]) -> None:
        self.units = {name: self._copy(processor, math.nan) for name, processor in processors.items()}
        self.broken, self.lag_due = tuple(broken), 0.0

    def committed(self, processor: Processor, records: int, seconds: float) -> None:
        self.units[processor.name] = self._copy(processor, seconds / records if records else math.nan)

    def polled(self, lag: Callable[[], Mapping[str, int] | None]) -> None:
        self.turned = time.monotonic()
        if self.turned >= self.lag_due:
            self.lag, self.lag_due = lag(), time.monotonic() + LAG_EVERY

    def healthy(self) -> bool:
        """Is the worker's loop turning?"""
        return time.monotonic() < self.turned + HUNG_AFTER

    def ready(self) -> bool:
        """Has it its share of the units, and does it reach the log?"""
        return self.lag is not None and time.monotonic() < self.turned + UNREADY_AFTER

    def collect(self) -> Iterator[Family]:
        units, lag = dict(self.units), self.lag or {}
        series: list[Series] = [(metrics.UNITS, {}, len(units) if self.ready() else 0)]
        series += [(metrics.UNIT_UP, {"unit": name}, name in units) for name in (*units, *self.broken)]
        for name, copy in units.items():
            own = *_process(copy), *_health(copy), (metrics.LAG, {}, lag.get(name, math.nan))
            series += [(metric, {"unit": name, **labels}, value) for metric, labels, value in own]
        families: dict[str, Family] = {}
        for (name, text, kind), labels, value in series:
            if name not in families:
                families[name] = Family(
                    name.removesuffix("_total") if kind == "counter" else name, text, kind
                )
            families[name].add_sample(name, {"run": self.run, **labels}, float(value))
        yield from families.values()

    def _copy(self, processor: Processor, step: float) -> _Copy:
        unit, aligner = processor.unit, processor.aligner
        newest = self.started if aligner.clock.newest is None else aligner.clock.newest / 1000
        now = processor.latest, unit.modes.mode, AlertState.of(unit), processor.time
        counts = processor.position, dict(processor.rejects), aligner.repeats
        return _Copy(processor.config, *now, *counts, newest, step)


def _process(copy: _Copy) -> Iterator[Series]:
    config = copy.config
    estimates = dict.fromkeys(config.ESTIMATES, math.nan)
    names = *advice_names(config.SETPOINTS), *(f"{name}_actual" for name in config.SETPOINTS)
    tick: dict[str, Any] = {"mode": copy.mode, "status": None, **dict.fromkeys(names, math.nan)}
    if outcome := copy.outcome:
        estimates |= outcome.estimates
        tick |= {"status": outcome.status, **(outcome.advice or {})}
        tick |= {f"{name}_actual": value for name, value in outcome.actual.items()}
        if config.SETPOINTS:
            yield metrics.advice_series(outcome.status, outcome.reason)
    yield from metrics.process_series(config, estimates, tick, config.ESTIMATES)
    yield from copy.alert_state.series(config, -math.inf if copy.time is None else copy.time)


def _health(copy: _Copy) -> Iterator[Series]:
    yield metrics.MEASUREMENTS, {}, copy.position
    yield metrics.REPEATS, {}, copy.repeats
    yield metrics.AGE, {}, time.time() - copy.newest
    yield metrics.AGE_LIMIT, {}, max(SILENT_AFTER, 3 * copy.config.period)
    yield metrics.STEP, {}, copy.step
    for reason in metrics.REASONS:
        yield metrics.REJECTED, {"reason": reason}, copy.rejects.get(reason, 0)


@contextmanager
def serve(run: str, host: str, port: int) -> Iterator[Exporter]:
    """Listen while the block lasts."""
    exporter, collectors = Exporter(run), CollectorRegistry(auto_describe=False)
    collectors.register(exporter)
    ProcessCollector(registry=collectors)
    checks = {"/healthz": exporter.healthy, "/readyz": exporter.ready}

    class Handler(MetricsHandler):
        registry = collectors

        def do_GET(self) -> None:
            if (path := self.path.partition("?")[0]) == "/metrics":
                return super().do_GET()
            status = HTTPStatus.NOT_FOUND
            if path in checks:
                status = HTTPStatus.OK if checks[path]() else HTTPStatus.SERVICE_UNAVAILABLE
            self.send_response(status)
            self.send_header("Content-Type", "text/plain")
            self.end_headers()
            self.wfile.write(f"{status.phrase}\n".encode())
            return None

    try:
        server = ThreadingHTTPServer((host, port), Handler)
    except OSError as error:
        raise InputError(f"--metrics-port: can't listen on {host}:{port}: {error.strerror}") from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield exporter
        finally:
            server.shutdown()
