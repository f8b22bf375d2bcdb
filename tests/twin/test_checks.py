"""Every built-in kind passes the suite, and the suite notices what it is there for."""

from dataclasses import replace

import pytest

from tests.twin.support import VARIANTS
from twin import checks, kinds


def test_every_kind_is_checked():
    assert {kind for kind, _ in VARIANTS.values()} == set(kinds.BUILT_IN)


@pytest.mark.parametrize("check", checks.CHECKS, ids=lambda check: check.__name__)
@pytest.mark.parametrize("variant", VARIANTS)
def test_it_conforms(variant, check):
    assert check(checks.Case(*VARIANTS[variant])) is None


def forgetful(twin, signals):
    twin.hidden = getattr(twin, "hidden", 0) + 1
    twin.mode = "running" if twin.hidden > 1 else None


def hoarding(twin, signals):
    twin.seen.append(1.0)


def fragile(twin, signals):
    return 1 / signals["diff_speed"]


def chatty(twin, signals):
    twin.alerts.fire("surprise", "Nobody declared this.")


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        (forgetful, "all its state in STATE"),
        (hoarding, "grew"),
        (fragile, "ZeroDivision"),
        (chatty, "ALERTS"),
    ],
)
def test_it_notices(fault, said, monkeypatch):
    sound = kinds.find("decanter")

    class Faulty(sound.twin()):
        STATE = (*sound.twin().STATE, "seen")

        def __init__(self, config, alerts):
            super().__init__(config, alerts)
            self.alerts, self.seen = alerts, []

        def step(self, signals):
            super().step(signals)
            fault(self, signals)

    monkeypatch.setattr(kinds, "find", lambda name: replace(sound, twin=lambda: Faulty))
    with pytest.raises(checks.Failed, match=said):
        checks.check("decanter")
