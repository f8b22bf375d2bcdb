"""`twinctl dashboards build`, `push` and `publish`."""

import argparse
import json
import os
import re
import sys
from pathlib import Path

from twin.errors import InputError
from twinctl import options, terminal

GRAFANA, PROMETHEUS = "http://127.0.0.1:3000", "http://127.0.0.1:9090"
DEFAULT = " (default: %(default)s)"


def register(commands: options.Commands) -> None:
    actions = options.group(commands, "dashboards", "Build, push or fill the Prometheus and Grafana views.")
    build_parser, push_parser, publish_parser = (
        options.command(actions, handler.__name__, handler) for handler in (build, push, publish)
    )
    add = build_parser.add_argument
    add("--out", type=Path, default=Path("monitoring"), metavar="DIR", help="where to write" + DEFAULT)
    add(
        "--target",
        type=_address,
        action="append",
        metavar="HOST:PORT",
        help="a worker (default: 127.0.0.1:9108)",
    )
    add("--dns", action="store_true", help="every address of a target's name is a worker")
    add("--interval", type=options.duration, default="15s", metavar="D", help="between scrapes" + DEFAULT)
    add("--alertmanager", type=_address, default="127.0.0.1:9093", metavar="HOST:PORT", help=DEFAULT)
    add("--prometheus", type=_url, default=PROMETHEUS, metavar="URL", help="as Grafana reaches it" + DEFAULT)
    add(
        "--webhook",
        default=os.environ.get("TWIN_WEBHOOK"),
        metavar="URL",
        help="for alerts (or $TWIN_WEBHOOK)",
    )

    push_parser.add_argument("--grafana", "--url", type=_url, default=GRAFANA, metavar="URL", help=DEFAULT)
    add = publish_parser.add_argument
    add("--prometheus", "--url", type=_url, default=PROMETHEUS, metavar="URL", help=DEFAULT)
    add("--grafana", type=_url, default=GRAFANA, metavar="URL", help="for the link" + DEFAULT)
    for parser in (build_parser, push_parser):
        parser.add_argument("--datasource", default="plant-twin", metavar="UID", help="in Grafana" + DEFAULT)
    for parser, run in ((push_parser, "none, so only dashboards"), (publish_parser, options.USUAL_RUN)):
        options.add_units(parser)
        options.add_log(parser, run)


def _address(text: str) -> str:
    if not re.fullmatch(r"[\w.\[\]:-]+:\d{1,5}", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not HOST:PORT")
    return text


def _url(text: str) -> str:
    if not re.fullmatch(r"https?://([\w.-]+|\[[\w:]+\])(:\d{1,5})?(/[\w./~%-]*)?", text, re.ASCII):
        raise argparse.ArgumentTypeError("write it like http://host:port, with no credentials in it")
    return text.rstrip("/")


def build(args: argparse.Namespace) -> None:
    """Write the rules, the dashboards, and configurations for Prometheus, Alertmanager and Grafana.

    An alertmanager.yml that you have edited is left as it is. The other files are written anew.
    """
    from dashboards.monitoring import alertmanager, grafana, prometheus, rules
    from streams.files import replacing

    if args.webhook and not re.match(r"https?://\S+$", args.webhook):
        raise InputError("--webhook: write it like https://host/path")
    targets, interval = args.target or ["127.0.0.1:9108"], f"{round(args.interval * 1000)}ms"
    boards = args.out / "grafana" / "dashboards"
    provisioning = grafana.provisioning(args.datasource, args.prometheus, str(boards.resolve()))
    routing, webhook = _routing(args.out, args.webhook)
    settings = {
        "prometheus/prometheus.yml": prometheus.server(targets, args.dns, args.alertmanager, interval),
        "prometheus/rules.yml": rules.rules(),
        routing: alertmanager.config(webhook),
        **{f"grafana/provisioning/{what}/plant-twin.yml": data for what, data in provisioning.items()},
    }
    files = {args.out / name: alertmanager.as_yaml(data) for name, data in settings.items()}
    files |= {boards / f"{b['uid']}.json": json.dumps(b, indent=1) for b in grafana.boards(args.datasource)}
    for path, text in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            draft.write_text(text, encoding="utf-8")
        print(path)


def _routing(out: Path, webhook: str | None) -> tuple[str, str | None]:
    """Where Alertmanager's file goes, and its webhook. No note quotes one, since it may hold a secret."""
    from dashboards.monitoring.alertmanager import examine

    name = "alertmanager/alertmanager.yml"
    path = out / name
    found = examine(path.read_text(encoding="utf-8", errors="replace") if path.exists() else "")
    note = None
    if found.edited:
        name += ".new"
        note = f"has been edited, so it is left as it is, with its own receivers. Ours is {out / name}"
        if webhook:
            note += ", and only that has the webhook"
        if not found.routed:
            note += ". Copy `routes`, their receivers and `inhibit_rules` from it, or shelved alerts are sent"
    elif found.webhook and webhook is None:
        webhook, note = found.webhook, "keeps the webhook that it had; --webhook '' removes it"
    elif found.webhook and webhook != found.webhook:
        note = f"had a webhook as its receiver, which is now {'replaced' if webhook else 'removed'}"
    if note:
        print(f"twinctl: {path} {note}.", file=sys.stderr)
    return name, webhook


def push(args: argparse.Namespace) -> None:
    """Send the dashboards to Grafana, and with --run that run's alerts as annotations.

    Credentials come from $GRAFANA_TOKEN, or from $GRAFANA_USER and $GRAFANA_PASSWORD.
    """
    from dashboards.monitoring.grafana import boards
    from dashboards.monitoring.push import connect, push_alerts, push_boards
    from streams.events.episodes import read_episodes

    episodes = {}
    if args.run:
        with options.opener(args)() as log:
            run, plant = options.past_run(args, log)
            episodes = {unit: read_episodes(log, run, unit) for unit in plant.units}
    token, password = os.environ.get("GRAFANA_TOKEN", "").strip(), os.environ.get("GRAFANA_PASSWORD")
    login = (os.environ.get("GRAFANA_USER", "admin"), password) if password else None
    with connect(args.grafana, token or login) as api:
        push_boards(api, built := boards(args.datasource), args.datasource)
        count = push_alerts(api, args.run, episodes) if args.run else 0
    print(f"Pushed {len(built)} dashboards and {count} annotations to {args.grafana}.")


def publish(args: argparse.Namespace) -> None:
    """Send a run's history to Prometheus at plant time, and print the dashboard's link for that time.

    Credentials come from $PROMETHEUS_TOKEN, or from $PROMETHEUS_USER and $PROMETHEUS_PASSWORD.
    """
    from dashboards.monitoring.publish import link, publish
    from streams.events.archive import Archive

    with options.opener(args)() as log:
        run, plant = options.past_run(args, log)
        archives = [Archive(log, run, unit) for unit in plant.units]
        with terminal.progress(f"publishing {run}") as progress:
            first, last = publish(args.prometheus, run, archives, progress)
    print(link(args.grafana, run, first, last))
