import pytest

from tests.servers.mosquitto import Mosquitto
from tests.streams.bridges.support import DEADLINE, Site


@pytest.fixture
def site(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("streams.bridges.source.AFTER_LOSS", (0.1, 0.4))
    monkeypatch.setattr("streams.bridges.outbox.LINGER", 0.01)
    monkeypatch.setattr("streams.bridges.configuration.LOOK_EVERY", 0.1)
    # These give up on something that is about to happen. On a busy machine they must not do so first.
    for wait in "mqtt.source.CATCHING_UP", "opcua.subscription.FIRST_VALUES", "opcua.session.FAREWELL":
        monkeypatch.setattr(f"streams.bridges.{wait}", DEADLINE)
    with Site(tmp_path, monkeypatch, caplog) as site:
        yield site


@pytest.fixture
def broker(tmp_path):
    """Every test that uses it also proves that the bridge published nothing."""
    with Mosquitto(tmp_path) as broker:
        yield broker
        broker.assert_bridges_only_listened()
