"""`twinctl run`."""

from __future__ import annotations

import argparse
import io
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING

from twin.errors import InputError
from twinctl import options, terminal

if TYPE_CHECKING:
    from streams.runner import Worker

LOOK_EVERY = 3.0  # seconds between looks for retired units; on Kafka, each takes a few requests


def register(commands: options.Commands) -> None:
    parser = options.command(commands, "run", run)
    add = parser.add_argument
    add("--until-idle", action="store_true", help="exit once caught up")
    add(
        "--metrics-port",
        type=options.whole(1, 65535),
        metavar="P",
        help="serve /metrics, /healthz and /readyz",
    )
    add("--metrics-host", default="127.0.0.1", metavar="HOST", help="where to listen (default: %(default)s)")
    options.add_units(parser)
    options.add_plant(parser, "default: the run's own, or plant.toml for a new run")
    options.add_log(parser, "live")


def run(args: argparse.Namespace) -> int:
    """Run the twins on a run's measurements, as they arrive, and print their alerts.

    On Kafka, start more of these anywhere and the units spread over them. SIGTERM commits and leaves.
    A unit that is retired meanwhile is dropped.
    """
    stop = terminal.stop_on_signal()
    from dashboards.notify.console import Printing
    from streams.runner import Observer, Worker, collect_less_often

    collect_less_often()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a service's output may have no τ
        sys.stdout.reconfigure(errors="replace")
    with ExitStack() as stack:
        log, name, plant = stack.enter_context(options.live_run(args, replace=True))
        observer = Observer()
        if args.metrics_port:
            from dashboards.monitoring.exporter import serve

            observer = stack.enter_context(serve(name, args.metrics_host, args.metrics_port))
        observer, units = Printing(observer, plant.site.timezone), plant.units
        while units:
            print(f"twinctl: running {len(units)} unit(s) of run {name}", file=sys.stderr, flush=True)
            worker = Worker(log, name, units, observer)
            if not (retired := _work(worker, stop.is_set, args.until_idle)):
                return 1 if worker.broken else 0
            print(f"twinctl: {', '.join(retired)}: retired from the run", file=sys.stderr, flush=True)
            units = {unit: config for unit, config in units.items() if unit not in retired}
    return 0


def _work(worker: Worker, stop: Callable[[], bool], until_idle: bool) -> list[str]:
    """Run the worker until it is done, or until some of its units are retired. Returns those."""
    from streams.log.protocol import LogError
    from streams.runs import manifest_of

    retired: list[str] = []
    next_look = time.monotonic() + LOOK_EVERY

    def should_stop() -> bool:
        nonlocal next_look
        if stop():
            return True
        has_units = worker.processors or worker.broken  # it has none while it can't reach the log
        if has_units and time.monotonic() >= next_look:
            with suppress(LogError, InputError):  # the worker itself reports a lost log or run
                manifest = manifest_of(worker.log, worker.run_name)
                retired.extend(unit for unit in manifest.retired if unit in worker.units)
            next_look = time.monotonic() + LOOK_EVERY
        return bool(retired)

    worker.run(should_stop, lambda: until_idle)
    return retired
