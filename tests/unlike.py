"""Commission a twin on its kind's unlike plant as the manual says: export, then `twinctl fit`."""

import contextlib
import io
import tempfile
from pathlib import Path
from typing import NamedTuple

import tomlkit

from replay.realistic import START, Scenario, unlike_plant
from replay.simulation import write_realistic
from twin.plant import parse_plant, unit_from_data
from twin.spec.config import UnitConfig
from twinctl.main import main

BEFORE = START - 28 * 86_400_000  # so that commissioning and what follows have different weather


class Commissioned(NamedTuple):
    config: UnitConfig
    text: str  # the fitted plant file
    said: str  # what `fit` printed


def unfitted(kind, **keys):
    """The unit as a user describes it before any fit."""
    return unit_from_data("unit", {**unlike_plant(kind).UNIT, **keys})


def commission(kind, seed, *, off=(), sizes=None, healthy=None, step_test=True, keys=None, flags=()):
    """Fit one seed's plant on its step test and `healthy` seconds of running (default: the manual's)."""
    module = unlike_plant(kind)
    seconds = module.TEST * step_test + (module.HEALTHY if healthy is None else healthy)
    scenario = Scenario(seed, off, sizes or {}, step_test=step_test, start=BEFORE)
    text = tomlkit.dumps({"units": {"unit": {**module.UNIT, **(keys or {})}}})
    with tempfile.TemporaryDirectory() as name:
        plant, export, journal = (
            Path(name, file) for file in ("plant.toml", "export.parquet", "journal.csv")
        )
        plant.write_text(text, encoding="utf-8")
        if write_realistic(parse_plant(text), {"unit": scenario}, seconds, (export, None, journal)):
            flags = (*flags, "--journal", journal)
        with contextlib.redirect_stdout(said := io.StringIO()), contextlib.redirect_stderr(said):
            code = main([*map(str, ("fit", export, "--plant", plant, "--out", plant, *flags))])
        assert code == 0, said.getvalue()
        text = plant.read_text(encoding="utf-8")
    return Commissioned(parse_plant(text).unit("unit"), text, said.getvalue())
