"""What holds for the unlike plants of all kinds."""

import ast
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from replay.realistic import Rig, Scenario
from tests.unlike import unfitted
from twin import kinds
from twin.errors import InputError
from twin.identify.simulation.unlike import Size, draw

KINDS = [name for name in kinds.BUILT_IN if kinds.find(name).unlike]
HARMLESS = (
    "twin.identify.simulation.",
    "twin.spec.quantities",
    "twin.core.compiled",
    "twin.arrays",
    "twin.errors",
)


def imported(module):
    """The project's modules that one imports, directly or through others."""
    for node in ast.walk(ast.parse(Path(import_module(module).__file__).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "a relative import"
            for name in [node.module] if isinstance(node, ast.ImportFrom) else [x.name for x in node.names]:
                if name.partition(".")[0] == "twin":
                    yield name
                    yield from imported(name)


@pytest.mark.parametrize("kind", KINDS)
def test_an_unlike_plant_imports_nothing_from_a_twins_model(kind):
    own = kinds.find(kind).unlike().__name__  # it may be split into modules whose names begin with this
    assert [name for name in imported(own) if not name.startswith((*HARMLESS, own))] == []


@pytest.mark.parametrize("kind", KINDS)
def test_a_seed_is_one_plant_and_every_mismatch_can_be_switched_off(kind):
    config, sizes = unfitted(kind), kinds.find(kind).unlike().SIZES

    def goal(scenario):
        rig = Rig(config, scenario)
        return rig.record(rig.time + 3000 * rig.period).truth[config.goal().estimate].to_numpy()

    np.testing.assert_array_equal(goal(Scenario(1)), goal(Scenario(1)))
    assert not np.array_equal(goal(Scenario(1)), goal(Scenario(2)))
    plain = goal(Scenario(1, off=[name for name, size in sizes.items() if size.off is not None]))
    assert np.isfinite(plain).any()
    assert not np.array_equal(plain, goal(Scenario(1)))


def test_changing_one_size_leaves_the_others():
    sizes = {"lag": Size(1, 2, off=0), "noise": Size(3, 4), "bias": Size(5, 6, off=0)}
    drawn = draw(sizes, 7)
    assert all(size.low <= drawn[name] <= size.high for name, size in sizes.items())
    assert draw(sizes, 7, ["lag"], {"bias": 9}) == {"lag": 0, "noise": drawn["noise"], "bias": 9}
    with pytest.raises(InputError, match="no mismatch 'noise'"):
        draw(sizes, 7, ["noise"])
