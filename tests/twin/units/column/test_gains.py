"""The gains that a fit writes beside a new model."""

import pytest
from msgspec import structs

from tests.twin.support import configure
from twin.units.column.study.gains import for_new_model
from twin.units.column.study.tuning.study import Study


def column(gain, delay, **keys):
    rising, falling = ({"a": a, "b": gain * (1 - a), "c": 0, "delay": delay} for a in (0.996, 0.994))
    return configure("column", rising=rising, falling=falling, **keys)


@pytest.mark.parametrize(("gain", "delay"), [(1.4, 150), (30, 20), (0.02, 20), (-1.4, 20)])
def test_default_gains_that_do_not_suit_give_way_to_ones_that_can_be_certified(gain, delay):
    config = column(gain, delay)
    keys, note = for_new_model(config)
    study = Study(structs.replace(config, **keys))
    assert keys and "cautious" in note
    assert study.certifiers["moon"].certify(study.configured) is not None


def test_gains_that_suit_and_a_users_own_are_left_alone():
    assert for_new_model(configure("column"))[0] == {}
    keys, note = for_new_model(column(30, 20, kp=2.5))
    assert keys == {} and "unstable" in note
