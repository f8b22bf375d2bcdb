"""Analyses of the separator's control: pairing, the MPC's robustness, and the MPC against PID."""

import argparse
from collections import Counter

from twin.errors import InputError
from twin.spec.quantities import Duration
from twinctl import terminal
from twinctl.commands.analyze.common import analysis, answer
from twinctl.offline import Block, find_unit, plain, positive
from twinctl.options import Commands, whole


def register(analyses: Commands) -> None:
    add = analysis(analyses, rga).add_argument
    add(
        "--gains",
        metavar="M",
        help='a matrix instead of a unit, a row for each output: "12.8,-18.9;6.6,-19.4"',
    )
    add("--time-constants", metavar="M", help="a matrix of seconds, with --gains")
    add("--dead-times", metavar="M", help="a matrix of seconds, with --gains")
    add("--hz", type=positive, metavar="F", help="give the array at this frequency too")

    add = analysis(analyses, robustness).add_argument
    add("--spread", type=positive, metavar="F", help="a box from 1/F to F times the model, not the thesis's")
    add(
        "--samples",
        type=whole(0, 10_000),
        default=64,
        metavar="N",
        help="besides the 64 corners (default: 64)",
    )

    add = analysis(analyses, batch).add_argument
    add("--duration", default="45min", metavar="D", help="default: 45min")
    add("--inlet-start", type=positive, metavar="X", help="kg/dm3 (default: the operating point's)")
    add("--inlet-end", type=positive, default=1.003, metavar="X", help="kg/dm3 (default: 1.003)")
    add("--pi", type=positive, nargs=2, metavar=("K", "TI"), help="the density loop's, not Ziegler-Nichols's")
    add("--ideal-flows", action="store_true", help="the flows follow their set points at once")
    add("--seed", type=whole(0, 2**32), metavar="N", help="add noise and ripple to the density meter")


def rga(args: argparse.Namespace) -> None:
    """The relative gain array of a separator's model, or of any matrix of gains."""
    from twin.identify.analysis.rga import lag_response, pairing, parse_matrix, relative_gains
    from twin.units.separator.study.analysis.interaction import scaled_gains

    frequencies = [0.0, args.hz] if args.hz else [0.0]
    if args.gains:
        gains = parse_matrix(args.gains)
        times = [
            parse_matrix(x, gains.shape) if x else 0 * gains for x in (args.time_constants, args.dead_times)
        ]
        responses = [lag_response(gains, times[0], times[1], hz) for hz in frequencies]
        outputs, inputs = ([f"{c}{i + 1}" for i in range(n)] for c, n in zip("yu", gains.shape, strict=True))
    elif args.time_constants or args.dead_times:
        raise InputError("--time-constants and --dead-times need --gains")
    else:
        config = find_unit(args.plant, args.unit, "separator")[1]
        responses = [scaled_gains(config, hz) for hz in frequencies]
        outputs, inputs = ["heavy_density"], ["heavy_flow", "recirc_flow"]

    arrays = [*map(relative_gains, responses)]
    lines: list[Block] = []
    for hz, array in zip(frequencies, arrays, strict=True):
        cells = [[f"{x:.3f}" if hz and abs(x.imag) > 1e-9 else f"{x.real:.3f}" for x in row] for row in array]
        lines.append(((f"at {hz:g} Hz", *inputs), [[y, *row] for y, row in zip(outputs, cells, strict=True)]))
    pairs = {outputs[y]: inputs[u] for y, u in pairing(arrays[0]) or ()}
    advice = ", ".join(f"{y} with {u}" for y, u in pairs.items())
    lines.append(f"Pair {advice}." if pairs else "Every pairing has an entry that isn't positive.")
    if len(inputs) != len(outputs):
        lines.append(
            "This array isn't square, so it depends on scale; a unit's flows are scaled by their ranges."
        )
    dynamic = {"hz": args.hz, "real": arrays[1].real, "imag": arrays[1].imag} if args.hz else None
    answer(args, lines, outputs=outputs, inputs=inputs, rga=arrays[0].real, pairing=pairs, dynamic=dynamic)


def robustness(args: argparse.Namespace) -> None:
    """Simulate the MPC on plants from the thesis's uncertainty box, with exact dead times."""
    from twin.units.separator.study.analysis import robustness as robust

    name, config = find_unit(args.plant, args.unit, "separator")
    box = robust.box_around(config, args.spread) if args.spread else robust.THESIS_BOX
    with terminal.progress("Simulating the plants") as progress:
        trials = list(robust.sample(config, robust.plants(box, args.samples), progress))
    counts = {stage: Counter(t.behaviour for t in trials if t.stage == stage) for stage in robust.STAGES}
    verdict, worst = robust.verdict(trials), robust.worst(trials)

    kinds = robust.BEHAVIOURS
    rows = [[stage, *(str(count[kind]) for kind in kinds)] for stage, count in counts.items()]
    lines: list[Block] = [f"{name}: {verdict}", (("sampled plants", *kinds), rows)]
    spans = [f"{low:.3g} to {high:.3g}" for low, high in box]
    header = ("gain", "time constant, s", "dead time, s")
    lines.append((("the box", *header), [["heavy_flow", *spans[:3]], ["recirc_flow", *spans[3:]]]))
    if worst:
        noise = f"the meter's noise is {config.density_sd:g}"
        lines.append(f"The worst swings by {worst.swing:.2g} kg/dm3 ({noise}) while {worst.stage}:")
        lags = {"heavy_flow": worst.heavy_flow, "recirc_flow": worst.recirc_flow}
        rows = [[flow, *(f"{x:.4g}" for x in plain(lag).values())] for flow, lag in lags.items()]
        lines.append((("input", *header), rows))
    lines += ["Proved, for the whole box:", *(f"- {fact}" for fact in robust.PROVED)]
    found = {
        "verdict": verdict,
        "all_settle": all(t.behaviour == "settles" for t in trials),
        "counts": counts,
    }
    answer(args, lines, method="sampled", **found, proved=robust.PROVED, box=box, worst=worst, trials=trials)


def batch(args: argparse.Namespace) -> None:
    """Simulate a batch under no control, the thesis's PID cascade and the MPC."""
    from twin.units.separator.study.analysis.batch import Recipe, compare, outcome, ultimate
    from twin.units.separator.study.analysis.cascade import Settings

    config = find_unit(args.plant, args.unit, "separator")[1]
    start, seconds = args.inlet_start or config.operating_point.inlet_density, Duration.parse(args.duration)
    plan = Recipe(start, args.inlet_end, seconds, args.ideal_flows, args.seed)
    limit = ultimate(config, plan)
    pi = Settings(*args.pi) if args.pi else limit.ziegler_nichols()
    outcomes = {name: outcome(config, run) for name, run in compare(config, plan, pi).items()}

    header = ("control", "density lost", "recirc starts", "recirc full", "heavy flow least", "travel, t/h")
    rows = [[name, *("-" if x is None else f"{x:.1f}" for x in row)] for name, row in outcomes.items()]
    lines: list[Block] = [
        f"A simulated batch: the inlet density goes from {start:g} to {args.inlet_end:g} in {seconds}.",
        (header, rows),
        "Times are minutes into the batch; - is never.",
        f"The cascade's density loop has K = {pi.K:.3g} t/h per kg/dm3 and Ti = {pi.Ti:.3g} s. "
        f"Its ultimate gain is {limit.gain:.3g}, with a period of {limit.period:.3g} s.",
    ]
    answer(args, lines, batch=plan, ultimate=limit, density_loop=pi, outcomes=outcomes)
