"""The register of kinds of unit.

A kind is one `Kind` record. Those that ship with the product stand in `twin.units`, and any other package
adds its own by an entry point:

    [project.entry-points."plant_twin.kinds"]
    heat_exchanger = "heat_exchanger:KIND"

A record is loaded when its kind is first named, and each of its parts when that is first needed. So reading a
plant file doesn't load a compiler, and running a twin doesn't load an optimiser.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Protocol

from twin.errors import InputError, suggest
from twin.spec.config import UnitConfig

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

    import numpy as np

    from twin.core.alerts import Alerts
    from twin.core.contract import Twin
    from twin.identify.record import Record, Request
    from twin.identify.result import Fit
    from twin.identify.simulation import scenario
    from twin.identify.simulation.unlike import Unlike

BUILT_IN = ("decanter", "column", "separator", "wtp", "signal")
ENTRY_POINTS = "plant_twin.kinds"
CORE_REVISION = 3  # of what every kind shares: alignment, the clock, the detectors, the alerts and twin.core


class Simulating(Protocol):
    """A module with a plant that shares the twin's equations."""

    UPSETS: Sequence[scenario.Upset]  # a day's troubles, for the demo
    Simulator: Callable[[Any, np.random.Generator, Sequence[scenario.Upset]], scenario.Simulator]


class Fitting(Protocol):
    """A module that `twinctl fit` calls. It may also have:

    RANGED                       The signals whose range is recorded; by default the required ones
    converted(config) -> dict    The keys that are per tick of `fitted.period`, made so of `period`
    """

    OPTIONS: Sequence[str]  # the fields of a request that it heeds

    def fit(self, config: Any, record: Record, request: Request) -> Fit: ...


class Scoring(Protocol):
    """A module that predicts the goal, had the advice been followed.

    `ran` is an unbroken stretch with advice: on each tick, every signal and, over those, every estimate. An
    output's reading is `<output>_measured`, NaN without a fresh sample, and `<output>_checked` is 1 while a
    lab sample or a calibration vouches for its probe, and else 0. The module may also have:

        error(config, ran) -> scoring.Error       How far the truth may lie from `closed_loop`. By default it
                                                  scatters by the estimate `<goal>_sd`.
        cannot_know(config, ran) -> str | None    Why nothing can be predicted for this stretch
        CHECK_LASTS                               Seconds for which a check vouches; by default 14 days
    """

    def closed_loop(self, config: Any, ran: Mapping[str, list[float]]) -> Iterable[float]: ...


@dataclass(frozen=True, kw_only=True)
class Kind:
    """A kind of unit. Each part but `config` is a function that loads it; `later` makes one."""

    config: type[UnitConfig]
    twin: Callable[[], Callable[[Any, Alerts], Twin]]
    revision: int = 1  # of its mathematics: raise it whenever the same measurements would give other results
    simulator: Callable[[], Simulating] | None = None
    unlike: Callable[[], Unlike] | None = None
    fit: Callable[[], Fitting] | None = None
    scorecard: Callable[[], Scoring] | None = None


def later(name: str) -> Callable[[], Any]:
    """A function that imports `package.module` or `package.module:attribute` when it is called."""
    return partial(resolve_name, name)


def names() -> list[str]:
    """Every kind that is installed."""
    return [*BUILT_IN, *sorted(_outside().keys() - BUILT_IN)]


def is_installed(name: str) -> bool:
    return name in BUILT_IN or name in _outside()


@cache
def find(name: str) -> Kind:
    """A kind's record, or an error that says what to install."""
    if name in BUILT_IN:
        return resolve_name(f"twin.units.{name}:KIND")
    if (entry := _outside().get(name)) is None:
        raise InputError(
            f"unknown kind {name!r}: install the package that provides it, or {suggest(name, names())}"
        )
    try:
        kind = entry.load()
    except Exception as error:  # another package's code may raise anything
        raise InputError(f"the kind {name!r} can't be loaded from {entry.value}: {error!r}") from error
    if not isinstance(kind, Kind):
        raise InputError(f"the kind {name!r} can't be used: {entry.value} is not a twin.kinds.Kind")
    return kind


def mathematics(name: str) -> str:
    """The revision of all that decides a kind's results: the core's, a dot, and the kind's own."""
    return f"{CORE_REVISION}.{find(name).revision}"


@cache
def _outside() -> dict[str, EntryPoint]:
    from importlib.metadata import entry_points  # slow, and only needed for a kind that isn't built in

    return {entry.name: entry for entry in entry_points(group=ENTRY_POINTS)}
