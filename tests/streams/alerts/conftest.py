from importlib.metadata import EntryPoint

import pytest

from twin import kinds


@pytest.fixture(autouse=True)
def tank_is_installed(monkeypatch):
    entry = EntryPoint("tank", "tests.streams.alerts.tank:KIND", kinds.ENTRY_POINTS)
    monkeypatch.setattr(kinds, "_outside", lambda: {"tank": entry})
