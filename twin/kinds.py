"""The register of kinds of unit.

A kind is a package whose modules have the same names for the same jobs. They are imported when asked for, so
reading a plant file doesn't load a compiler, and running a twin doesn't load an optimiser.
"""

from importlib import import_module
from types import ModuleType

KINDS = {name: f"twin.units.{name}" for name in ("decanter", "column", "separator", "wtp", "signal")}


def part(kind: str, job: str) -> ModuleType:
    """The module of a kind's package that does `job`."""
    return import_module(f"{KINDS[kind]}.{job if job in ('config', 'twin') else 'study.' + job}")
