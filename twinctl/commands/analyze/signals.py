"""Analyses for identification: what is in a signal, and what test to put into one."""

import argparse
import json
import logging
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from streams.files import replacing
from twin.errors import InputError, suggest
from twin.spec.quantities import Duration, spoken
from twinctl import outputs
from twinctl.commands.analyze.common import analysis, answer
from twinctl.offline import Block, find_unit, positive
from twinctl.options import DEFAULT_PLANT, Commands, duration, load_plant, whole
from twinctl.reading import add_reader_flags, read_options


def register(analyses: Commands) -> None:
    parser = analysis(analyses, periodogram)
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="historian exports")
    parser.add_argument("--tag", help="any tag of the files (default: the separator's heavy_density)")
    add_reader_flags(parser)

    add = analysis(analyses, prbs).add_argument
    add("--amplitude", type=positive, metavar="X", help="each way, in the input's unit")
    add("--cycles", type=whole(1, 100), default=2, metavar="N", help="default: 2, to fit and to validate")
    add(
        "--time-constant",
        type=duration,
        metavar="D",
        help="like 5min: design for this lag instead of a unit's model",
    )
    add("--dead-time", metavar="D", default="0s", help="with --time-constant")
    add("--out", type=Path, metavar="FILE.csv", help="write the schedule here instead of printing it")


def periodogram(args: argparse.Namespace) -> None:
    """Find a ripple in an export, and propose the filter for it."""
    from twin.identify.analysis import spectrum
    from twin.units.separator.study.analysis.filters import propose

    config = find_unit(args.plant, args.unit, "separator")[1] if args.unit or not args.tag else None
    tag, seconds, values = _read_series(args, args.tag or (config and config.tags["heavy_density"].tags[0]))
    try:
        found = spectrum.periodogram(seconds, values)
    except InputError as error:
        raise InputError(f"{tag}: {error}") from None
    peaks, period = spectrum.peaks(found), float(config.period) if config else found.period
    filters = propose(peaks, period)
    if peaks and found.period > 1.5 * period:
        logging.warning(
            f"the export is slower than the twin's period of {period:g} s, so a peak may be the alias of a "
            "faster ripple; export at the twin's rate before you choose a filter"
        )

    lines: list[Block] = [
        f"{tag}: a sample every {found.period:.4g} s, which shows up to {found.hz[-1]:.3g} Hz."
    ]
    if not peaks:
        lines.append("No periodic signal stands out from the noise, so no filter is needed.")
    else:
        rows = [[f"{hz:.4g}", f"{1 / hz:.4g}", f"{size:.3g}", f"{db:.0f}"] for hz, size, db in peaks[:10]]
        lines.append((("Hz", "period, s", "amplitude", "dB above background"), rows))
    if filters:
        rows = [[str(keys["ripple_filter"]), f"{db:.0f}", f"{delay:.1f}"] for keys, db, delay in filters]
        lines += [
            (("filter", "dB removed", "delay, s"), rows),
            "For a separator in the plant file:\n",
        ]
        lines += [f"{key} = {json.dumps(value)}" for key, value in filters[0].keys.items()]
    elif peaks:
        lines.append(
            f"A twin with a period of {period:g} s can't filter this. Shorten it, or filter at the meter."
        )
    answer(args, lines, tag=tag, period_seconds=found.period, peaks=peaks, filters=filters)


def prbs(args: argparse.Namespace) -> None:
    """Design a step test for a separator, a column, or any lag: a pseudo-random binary sequence."""
    from twin.identify.analysis import experiment

    if args.out:
        outputs.check(args, (args.out, outputs.FileType.CSV))
    if args.time_constant:
        test = experiment.for_lag(
            args.time_constant, Duration.parse(args.dead_time), args.amplitude, args.cycles
        )
    else:
        config = find_unit(args.plant, args.unit, "separator", "column")[1]
        plan = resolve_name(f"twin.units.{config.kind}.study.experiment:plan")
        test = plan(config, args.amplitude, args.cycles)

    design, length, (low, high) = test.design, test.changes[-1, 0], test.design.band_hz
    lines: list[Block] = [
        f"{args.cycles} × {len(design.levels)} bits of {design.hold:g} s each, {spoken(length)} in all. "
        f"It excites {low:.2g} to {high:.2g} Hz."
    ]
    if test.excursion:
        lines.append(
            f"Simulated, {test.output} stays from {test.excursion[0]:.5g} to {test.excursion[1]:.5g}."
        )
    header, rows = ("seconds", *test.inputs), [[f"{x:.10g}" for x in row] for row in test.changes]
    if args.out:
        with replacing(args.out) as draft:
            draft.write_text("".join(",".join(row) + "\n" for row in (header, *rows)), encoding="utf-8")
    else:
        lines.append((header, rows))
    timing = {"hold_seconds": design.hold, "bits": len(design.levels), "duration_seconds": length}
    schedule = dict(zip(header, test.changes.T, strict=True))
    answer(args, lines, **timing, band_hz=(low, high), excursion=test.excursion, schedule=schedule)


def _read_series(args: argparse.Namespace, wanted: Any) -> tuple[str, Any, Any]:
    """One tag's name in the files, its seconds from the start, and its values with NaN for a bad sample."""
    import polars as pl

    from replay.historian import read
    from replay.historian.tags.matching import match
    from twin.plant import match_tags

    plant = load_plant(args.plant) if args.plant or DEFAULT_PLANT.exists() else None
    with read(args.files, read_options(args, plant)) as history:
        names = match_tags([wanted], history.tags) or (match(plant, history).tags if plant else {})
        if (tag := next((theirs for theirs, ours in names.items() if ours == wanted), None)) is None:
            raise InputError(f"the files have no tag {wanted!r}; {suggest(wanted, history.tags)}")
        frame = pl.concat(history.chunks([tag]))
    seconds = (frame["time"] - frame["time"][0]).dt.total_microseconds() / 1e6
    return tag, seconds.to_numpy(), frame["value"].to_numpy()
