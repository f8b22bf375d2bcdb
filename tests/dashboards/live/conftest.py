import time
from contextlib import ExitStack
from functools import partial

import pytest

from dashboards.live.follower import Follower
from dashboards.live.guard import Access
from dashboards.live.server import serving
from streams.log import open_log
from tests.dashboards.support import Works


@pytest.fixture
def serve():
    """Serves a run on a free port of loopback, and gives its address. `serve.stop()` ends it."""
    with ExitStack() as stack:

        def start(location, run, access=Access()):  # noqa: B008
            follower = Follower(partial(open_log, location), run)
            return stack.enter_context(serving(follower, access, "127.0.0.1", 0))

        start.stop = stack.close
        yield start


@pytest.fixture
def works(tmp_path):
    """Two tanks in `log.db`, with eight hours of level readings that end two hours short of now."""
    with open_log(tmp_path / "log.db", create=True) as log:
        made = Works(log, "r")
        made.time = int(time.time()) // 60 * 60_000 - 600 * 60_000
        yield made.feed(480).work()
