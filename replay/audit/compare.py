"""Two runs side by side, over the ticks that both have."""

from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from streams import runs
from streams.events.frames import read_frame
from streams.log.protocol import Log
from twin.errors import InputError


class Difference(NamedTuple):
    name: str
    mean_a: float | None
    mean_b: float | None
    rms: float | None
    largest: float | None


@dataclass(frozen=True)
class Comparison:
    unit: str
    ticks: int
    values: list[Difference]  # of estimates and advice
    same_mode: float | None  # the share of those ticks
    mode_changes: tuple[int, int]
    alerts: dict[str, tuple[int, int]]  # how often each fired in either run
    plant: dict[str, tuple[object, object]]  # the keys that differ

    def header(self, a: str, b: str) -> list[str]:
        return ["", a, b, "rms difference", "largest difference"]

    def rows(self) -> list[list[str]]:
        """The comparison as text, for the terminal and for the report."""
        rows = [
            [f"mean {name}", *("–" if x is None else f"{x:.5g}" for x in rest)] for name, *rest in self.values
        ]
        counts = {"mode changes": self.mode_changes} | {f"alert {name}": n for name, n in self.alerts.items()}
        settings = {f"plant file: {key}": pair for key, pair in self.plant.items()}
        return rows + [
            [name, *(str(x)[:40] for x in pair), "", ""] for name, pair in (counts | settings).items()
        ]

    def headline(self) -> str:
        agreement = "" if self.same_mode is None else f", in the same mode on {self.same_mode:.1%} of them"
        return f"{self.unit}: {self.ticks:,} ticks in common{agreement}"


def compare(log: Log, a: str, b: str, only: list[str] | None = None) -> list[Comparison]:
    plants = [runs.manifest_of(log, run).whole for run in (a, b)]
    ours, theirs = (plants[0].only(only) if only else plants[0]).units, plants[1].units
    units = [name for name, config in ours.items() if name in theirs and theirs[name].kind == config.kind]
    if not units:
        raise InputError(f"runs {a!r} and {b!r} have no unit in common")
    keys = [plant.to_data()["units"] for plant in plants]
    comparisons = []
    for unit in units:
        estimates, setpoints, modes, alerts = (
            [read_frame(log, run, stream, unit, ours[unit]) for run in (a, b)]
            for stream in ("estimates", "setpoints", "modes", "alerts")
        )
        common = estimates[0].select("time").join(estimates[1].select("time"), on="time").sort("time")
        mode_a, mode_b = (
            common.join_asof(frame.select("time", "mode"), on="time")["mode"] for frame in modes
        )
        fired = [frame.filter(state="firing")["alert"].to_list() for frame in alerts]
        comparisons.append(
            Comparison(
                unit,
                len(common),
                _differences(*estimates) + _differences(*setpoints),
                int(mode_a.eq_missing(mode_b).sum()) / len(common) if len(common) else None,
                (modes[0]["previous"].count(), modes[1]["previous"].count()),
                {
                    name: (fired[0].count(name), fired[1].count(name))
                    for name in sorted({*fired[0], *fired[1]})
                },
                {
                    key: (value, keys[1][unit][key])
                    for key, value in keys[0][unit].items()
                    if value != keys[1][unit][key]
                },
            )
        )
    return comparisons


def _differences(a: pl.DataFrame, b: pl.DataFrame) -> list[Difference]:
    both, differences = a.join(b, on="time", suffix=" b"), []
    for name in (
        name for name, dtype in a.schema.items() if dtype == pl.Float64 and not name.endswith("_actual")
    ):
        ours, theirs = pl.col(name), pl.col(f"{name} b")
        gap = ours - theirs
        figures = both.select(
            a=ours.mean(), b=theirs.mean(), rms=(gap**2).mean().sqrt(), most=gap.abs().max()
        ).row(0)
        if figures[:2] != (None, None):
            differences.append(Difference(name, *figures))
    return differences
