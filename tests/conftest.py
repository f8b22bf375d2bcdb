import uuid
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

from tests.servers.process import Process
from tests.support import SHARED, TWINCTL, start_kafka

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# Hypothesis also draws on the constants of whichever modules are loaded, which differ from run to run.
providers._get_local_constants = providers.Constants


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and reference tables, which is not part of the project."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the public data is absent; set PLANT_TWIN_SHARED to the folder that holds data/")
    return SHARED


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    """One real broker. It sweeps for old records every second, so that a test can see retention at work."""
    with start_kafka(
        tmp_path_factory.mktemp("kafka"), **{"log.retention.check.interval.ms": 1000}
    ) as cluster:
        yield cluster


@pytest.fixture(params=["embedded", "kafka"])
def location(request, tmp_path):
    """What --log takes, for each kind of log."""
    return request.getfixturevalue("kafka").url if request.param == "kafka" else str(tmp_path / "log.db")


@pytest.fixture
def run():
    """A run's name that no other test uses on the shared broker."""
    return f"run-{uuid.uuid4().hex[:8]}"


@pytest.fixture
def spawn(tmp_path):
    """Starts twinctl in the background, and kills what is left at the end of the test."""
    with ExitStack() as stack:

        def start(*args, env=None):
            output = tmp_path / f"{uuid.uuid4().hex}.out"
            return stack.enter_context(Process([*TWINCTL, *args], output, env, cwd=tmp_path))

        yield start
