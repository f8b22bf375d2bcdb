"""twinctl tune: PI gains for a column, with a certificate."""

from __future__ import annotations

import argparse
import logging
import math
from pathlib import Path
from typing import TYPE_CHECKING

from twin.errors import InputError
from twinctl import outputs, terminal
from twinctl.offline import accept_negative_numbers, find_unit, finite, positive, print_json, show
from twinctl.options import Commands, add_plant, command, whole

if TYPE_CHECKING:
    from twin.units.column.study.tuning.loop import Schedule


def register(commands: Commands) -> None:
    parser = command(commands, "tune", tune)
    accept_negative_numbers(parser)
    add_plant(parser)
    parser.add_argument("--unit", metavar="U", help="the column (default: the plant's only one)")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument(
        "--out", type=Path, metavar="PAGE.html", help="write the region and the steps as plots"
    )
    parser.add_argument(
        "--certificate",
        choices=("moon", "wirtinger"),
        default="moon",
        help="which one gives the verdict (default: moon, the paper's; wirtinger certifies more)",
    )
    parser.add_argument("--step", type=positive, metavar="Y", help="its size (default: half the set point)")

    parser.add_argument(
        "--advice-delay",
        type=whole(0, 10_000),
        metavar="TICKS",
        help="until advice reaches the pump (default: from lateness; 0 for the plant's own PI)",
    )

    add = parser.add_argument_group("check gains instead of tuning").add_argument
    add("--kp", type=finite, metavar="X", help="Hz per unit of turbidity")
    add("--ki", type=finite, metavar="Y", help="the same, per tick")
    add("--kp-falling", type=finite, metavar="X", help="while the input falls (default: --kp)")
    add("--ki-falling", type=finite, metavar="Y", help="while the input falls (default: --ki)")
    add("--check", action="store_true", help="check the plant file's gains")

    add = parser.add_argument_group("the search (by default it scales itself to the column)").add_argument
    add("--grid", type=whole(2, 100), default=20, metavar="N", help="points on each axis (default: 20)")
    add(
        "--kp-max",
        type=positive,
        default=math.inf,
        metavar="X",
        help="the largest size of kp to try (default: what keeps the pump quiet)",
    )
    add("--ki-max", type=positive, default=math.inf, metavar="Y", help="the largest size of ki to try")
    add(
        "--phase-margin", type=whole(0, 89), default=40, metavar="DEG", help="the least to keep (default: 40)"
    )
    add("--integral-weight", type=positive, metavar="Q", help="q in the cost Σ y² + q (Σ y)²; more is bolder")


def tune(args: argparse.Namespace) -> None:
    """Tune a column's PI controller, or check given gains.

    Certified gains are proved stable on the plant file's model, with the ticks that advice takes to arrive,
    however the column switches between rising and falling. "Not certified" is an answer, and exits 0.
    """
    name, config = find_unit(args.plant, args.unit, "column")
    given = _given_gains(args)
    if args.out:
        outputs.check(args, (args.out, outputs.FileType.HTML))
        if not args.out.parent.is_dir():
            raise InputError(f"--out {args.out}: there is no folder {args.out.parent}")

    from streams.files import replacing
    from twin.units.column.study.gains import QUIET
    from twin.units.column.study.tuning.lmi import FORMS
    from twin.units.column.study.tuning.search import Limits
    from twin.units.column.study.tuning.study import Study
    from twinctl import tune_report

    study = Study(config, args.certificate, args.integral_weight, args.step, args.advice_delay)
    if study.low == study.high:
        raise InputError(f"--step {args.step:g} is too small to move a set point of {study.high:g}")
    given = study.configured if args.check else given
    limits, regions = Limits(args.kp_max, args.ki_max, args.phase_margin), {}
    if args.out or not given:
        grid = study.grid(args.grid, limits)
        for form in FORMS if args.out else [study.form]:
            with terminal.progress(f"Certifying the grid by {form.title()}'s form") as progress:
                regions[form] = study.survey(grid, form, progress)
    if given:
        found = {"checked": study.assess("plant file" if args.check else "checked", given)}
    else:
        with terminal.progress("Refining the gains") as progress:
            quiet = limits._replace(kp=study.quiet_kp) if math.isinf(limits.kp) else limits
            found = study.tune(regions[study.form], quiet, progress)

    if "tuned" in found and (kp := abs(found["tuned"].schedule.rising.kp)) > study.quiet_kp:
        logging.warning(
            f"kp {kp:g} turns the meter's noise into {QUIET * kp / study.quiet_kp:.2g} Hz a tick "
            f"at the pump; for a quieter loop, try --kp-max {study.quiet_kp:.2g}"
        )

    if args.out:
        from dashboards.pages.tune_page import page

        with replacing(args.out) as draft:
            draft.write_text(page(name, study, list(found.values()), regions), encoding="utf-8")
    result = tune_report.Result(name, study, found, regions.get(study.form))
    if args.json:
        print_json(tune_report.document(result))
    else:
        show(*tune_report.text(result))


def _given_gains(args: argparse.Namespace) -> Schedule | None:
    from twin.units.column.study.tuning.loop import Gains, Schedule

    if all(gain is None for gain in (args.kp, args.ki, args.kp_falling, args.ki_falling)):
        return None
    if args.check:
        raise InputError("--check takes the plant file's gains; leave it out to check others")
    if args.kp is None or args.ki is None:
        raise InputError("give both --kp and --ki to check gains, or no gains to tune")
    kp_falling = args.kp if args.kp_falling is None else args.kp_falling
    ki_falling = args.ki if args.ki_falling is None else args.ki_falling
    return Schedule(Gains(args.kp, args.ki), Gains(kp_falling, ki_falling))
