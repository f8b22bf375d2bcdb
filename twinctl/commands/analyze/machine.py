"""Analyses of the separator from first principles: its size, and its balance of yeast."""

import argparse

from twinctl.commands.analyze.common import analysis, answer
from twinctl.offline import Block, find_unit, finite, positive
from twinctl.options import Commands, whole

# A flag, its default and its help. The thesis prints no geometry, so the defaults of `size` are an example.
SIZE_FLAGS = (
    ("--discs", 100, "their number"),
    ("--outer-radius", 150, "of a disc, mm"),
    ("--inner-radius", 60, "mm"),
    ("--half-angle", 40, "between a disc and the axis, degrees"),
    ("--rpm", 6000, "the bowl's speed"),
    ("--diameter", 5, "of a particle, µm"),
    ("--particle-density", 1100, "kg/m3"),
    ("--liquid-density", 1000, "kg/m3"),
    ("--viscosity", 1.5, "of the liquid, mPa s"),
    ("--flow", 11, "m3/h"),
)


def register(analyses: Commands) -> None:
    add = analysis(analyses, size, of_unit=False).add_argument
    for flag, default, text in SIZE_FLAGS:
        kind = whole(1, 10_000) if flag == "--discs" else positive
        add(flag, type=kind, default=default, metavar="X", help=f"{text} (default: {default})")

    add = analysis(analyses, balance).add_argument
    add("--feed-flow", type=positive, default=11, metavar="X", help="t/h (default: 11)")
    for flag, unit in (("--heavy-flow", "t/h"), ("--recirc-flow", "t/h"), ("--inlet-density", "kg/dm3")):
        add(flag, type=finite, metavar="X", help=f"{unit} (default: the operating point's)")
    add("--mass", type=positive, default=10, metavar="KG", help="in the bowl (default: 10)")


def size(args: argparse.Namespace) -> None:
    """Size a disc stack: Stokes' law, the equivalent area and KQ. The defaults are only an example."""
    from twin.units.separator.study.analysis import sizing

    stack = sizing.Stack(
        args.discs, args.outer_radius / 1e3, args.inner_radius / 1e3, args.half_angle, args.rpm
    )
    slurry = sizing.Slurry(
        args.diameter / 1e6, args.particle_density, args.liquid_density, args.viscosity / 1e3
    )
    found = sizing.size(stack, slurry, args.flow)
    given = ", ".join(f"{flag[2:]} {vars(args)[flag[2:].replace('-', '_')]:g}" for flag, *_ in SIZE_FLAGS)
    lines: list[Block] = [
        f"For {given}:",
        _figures(found._asdict()),
        "The capacity is an ideal; real machines reach less.",
    ]
    if found.reynolds > 1:
        lines.append("The Reynolds number is above 1, so Stokes' law overstates the settling.")
    answer(args, lines, **found._asdict())


def balance(args: argparse.Namespace) -> None:
    """The thesis's white-box balance of yeast, and whether it is in range at these flows."""
    from twin.units.separator.study.analysis.balance import at_flows

    config = find_unit(args.plant, args.unit, "separator")[1]
    found = at_flows(config, args.feed_flow, args.mass, args.heavy_flow, args.recirc_flow, args.inlet_density)
    figures = {key: x for key, x in found._asdict().items() if isinstance(x, float)}
    lines: list[Block] = [f"{'In' if found.in_range else 'Out of'} range. {found.reason}", _figures(figures)]
    answer(args, lines, **found._asdict())


def _figures(figures: dict[str, float]) -> Block:
    return (("figure", "value"), [[key, f"{value:.5g}"] for key, value in figures.items()])
