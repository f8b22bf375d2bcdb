"""`twinctl status`."""

from __future__ import annotations

import argparse
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

from twinctl import options, terminal

if TYPE_CHECKING:
    from dashboards.unit_status import UnitStatus

WORKER_TIMEOUT = 3.0  # seconds that a worker is given to take what waits


def register(commands: options.Commands) -> None:
    parser = options.command(commands, "status", status)
    options.add_units(parser)
    options.add_log(parser)


def status(args: argparse.Namespace) -> None:
    """Show each unit's present state: its mode, data, alerts and advice.

    It is for people, and its layout may change. Programs read `twinctl state`.
    """
    from dashboards.local import local_time, printable
    from dashboards.status import StatusReader
    from dashboards.words import with_name

    with options.opener(args)() as log:
        run, plant = options.stored_run(args, log)
        reader = StatusReader(run, plant, WORKER_TIMEOUT)
        units = first = reader.look(log)
        deadline, is_last = time.monotonic() + WORKER_TIMEOUT, False
        while not is_last and any(_is_unclear(first[name], unit) for name, unit in units.items()):
            time.sleep(0.25)
            is_last = time.monotonic() > deadline
            units = reader.look(log)
    zone = plant.site.timezone
    print(printable(f"Run {run} of {plant.site.name}, at {local_time(round(time.time() * 1000), zone)}"))
    terminal.table(
        ["unit", "state", "mode", "since", "data", "advice"], (_row(u, zone) for u in units.values())
    )
    for unit in units.values():
        if lines := list(_details(unit, zone)):
            print(
                f"\n{printable(with_name(unit.label, unit.unit))}",
                *(f"  {printable(line)}" for line in lines),
                sep="\n",
            )


def _is_unclear(first: UnitStatus, now: UnitStatus) -> bool:
    """Might a further look show a worker that has gone, or a replay that moves?"""
    return now.position == first.position and (now.waiting > 0 or now.feed == "silent")


def _row(unit: UnitStatus, zone: str) -> list[str]:
    from dashboards.local import local_time
    from dashboards.words import with_name
    from twin.spec.quantities import spoken

    if not unit.is_current:
        state = unit.feed.upper() + (", NO WORKER" if unit.lacks_worker else "")
    elif unit.tone in ("critical", "warning"):
        state = unit.tone.upper()
    elif unit.status != "ok":
        state = str(unit.status).replace("_", " ")
    elif not unit.watches or any(unit.watches.values()):
        state = "not watching yet"
    else:
        state = "well" if unit.tone == "well" else "no alert"
    data = "–" if unit.age is None else f"{spoken(abs(unit.age))} {'ahead' if unit.age < -1 else 'old'}"
    data += {"ended": ", replay ended", "replaying": ", replaying"}.get(unit.feed, "")
    advice = ", ".join(
        f"{one.label} {_number(one.actual)} -> {_number(one.advised)} {one.unit}".rstrip()
        if one.advised is not None
        else f"{one.label} {_number(one.actual)} {one.unit}".rstrip() + " (withheld)"
        for one in unit.advice
    )
    since = "–" if unit.mode_since is None else local_time(unit.mode_since, zone)
    return [with_name(unit.label, unit.unit), state, unit.mode or "–", since, data, advice or "–"]


def _details(unit: UnitStatus, zone: str) -> Iterator[str]:
    from dashboards.local import local_time

    if unit.feed not in ("live", "ended"):
        needs_worker = unit.feed == "no worker" or unit.lacks_worker
        yield unit.feed_note + (" `twinctl run` starts one." if needs_worker else "")
    if unit.maintenance_until:
        yield f"Under maintenance until {local_time(unit.maintenance_until, zone)}."
    for alert in unit.alerts:
        answers = ", acknowledged" if alert.acknowledged else ""
        answers += f", shelved until {local_time(alert.shelved_until, zone)}" if alert.shelved_until else ""
        heading = f"{alert.title} {alert.when} ({alert.name}, {alert.severity}{answers})"
        yield f"{heading}: {alert.detail} {alert.latest}".rstrip()
    for name in sorted(unit.shelved.keys() - {alert.name for alert in unit.alerts}):
        until = local_time(unit.shelved[name], zone)
        yield f"{unit.title(name)} ({name}) is not active, and is shelved until {until}."
    for label, reason in unit.unwatched.items():
        yield f"{label}: not watching yet. {reason}"
    if unit.advice and unit.withheld:
        yield f"Advice is withheld. {unit.withheld}"


def _number(value: float | None) -> str:
    return "unknown" if value is None else f"{value:.4g}" if abs(value) < 1e4 else f"{value:.0f}"
