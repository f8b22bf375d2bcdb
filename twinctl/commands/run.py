"""`twinctl run`."""

import argparse
import io
import sys
from contextlib import ExitStack

from twinctl import options, terminal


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
        print(f"twinctl: running {len(plant.units)} unit(s) of run {name}", file=sys.stderr, flush=True)
        worker = Worker(log, name, plant.units, Printing(observer, plant.site.timezone))
        worker.run(stop.is_set, lambda: args.until_idle)
    return 1 if worker.broken else 0
