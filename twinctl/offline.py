"""What the offline commands, `tune` and `analyze`, share: choosing a unit, numbers in, and results out."""

import argparse
import json
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from twin.errors import InputError
from twinctl import terminal
from twinctl.options import load_plant

Block = str | tuple[Sequence[str], Sequence[Sequence[object]]]  # a line of text, or a table's header and rows


def find_unit(path: Path | None, name: str | None, *kinds: str) -> tuple[str, Any]:
    """The named unit, or else the plant's only one of the first of these kinds that it has."""
    plant = load_plant(path)
    if name is None:
        found = ([name for name, unit in plant.units.items() if unit.kind == kind] for kind in kinds)
        names = next(filter(None, found), [])
        if len(names) != 1:
            choice = f"choose among {', '.join(names)} with --unit" if names else "the plant has none"
            raise InputError(f"this needs one {' or '.join(kinds)}; {choice}")
        name = names[0]
    config = plant.unit(name)
    if config.kind not in kinds:
        raise InputError(f"{name} is a {config.kind}, and this needs a {' or '.join(kinds)}")
    return name, config


def finite(text: str) -> float:
    try:
        if abs(value := float(text)) <= 1e15:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number between -1e15 and 1e15")


def positive(text: str) -> float:
    if (value := finite(text)) < 1e-15:
        raise argparse.ArgumentTypeError(f"{text} is not above zero")
    return value


def accept_negative_numbers(parser: argparse.ArgumentParser) -> None:
    """Before Python 3.14, argparse takes a value like -5e-05 for a flag."""
    parser._negative_number_matcher = re.compile(r"-\.?\d")


def plain(value: Any) -> Any:
    """Results as JSON's own types, with null for a number that isn't finite."""
    if hasattr(value, "_asdict"):
        return plain(value._asdict())
    if hasattr(value, "__struct_fields__"):
        return {key: plain(getattr(value, key)) for key in value.__struct_fields__}
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [*map(plain, value)]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(document: dict[str, Any]) -> None:
    print(json.dumps(plain(document), indent=2))


def show(*blocks: Block) -> None:
    """Print the blocks, with a blank line on each side of a table."""
    for before, block in zip(("", *blocks), blocks, strict=False):
        if isinstance(block, str):
            print(block)
            continue
        if isinstance(before, str):
            print()
        terminal.table(*block)
        print()
