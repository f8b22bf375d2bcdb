"""The OPC UA bridge against node-opcua and asyncua."""

import asyncio
import itertools
import json
import math
import signal
import time

import pytest

from streams.bridges.source import wall_clock
from streams.events.measurements import decode
from tests.servers.certificates import self_signed
from tests.servers.opcua import Asyncua, Network, NodeOpcua
from tests.streams.bridges.support import DIFF, FEED, PLANT_TEXT, TANK, TORQUE, VALUES, at
from tests.support import wait_for

QUICK = ["--interval", "50ms"]
OFTEN = PLANT_TEXT + 'period = "500ms"\nlateness = "100ms"'  # sampled every 50 ms
READING = {"OpenSecureChannel", "CloseSecureChannel", "GetEndpoints", "CreateSession", "ActivateSession"}
READING |= {"CloseSession", "Read", "HistoryRead", "CreateSubscription", "CreateMonitoredItems", "Publish"}
READING |= {"DeleteMonitoredItems"}


@pytest.fixture(scope="module")
def identity(tmp_path_factory):
    return self_signed(tmp_path_factory.mktemp("identity"), "plc")


@pytest.fixture(scope="module")
def node_opcua(tmp_path_factory, identity):
    """Shared, with a namespace for each test. In the end it must have been asked for nothing but reading."""
    with NodeOpcua(tmp_path_factory.mktemp("plc"), certificate=identity[0], key=identity[1]) as server:
        server.start()
        yield server
        assert {name.removesuffix("Request") for name in server.call("requests")} <= READING


class Plc:
    """A namespace of the shared server."""

    def __init__(self, server, uri):
        self.uri = uri
        self.url, self.port, self.call, self.child = server.url, server.port, server.call, server.child
        self.words = ["--namespace", uri, *QUICK]
        self.call("register", uri)

    def write(self, values, time, status="Good"):
        self.call("write", values, time, status, self.uri)


@pytest.fixture
def plc(node_opcua, run):
    node_opcua.call("set", {"password": "right", "history": True, "historyFault": None, "queue": None})
    node_opcua.call("limit", {"maxMonitoredItemsPerCall": 0})
    return Plc(node_opcua, f"urn:{run}")


@pytest.fixture(params=["node-opcua", "asyncua"])
def either(request, tmp_path):
    """Makes a server, with or without history, that has the values of tick 0."""
    if request.param == "node-opcua":

        def make(history):
            plc = request.getfixturevalue("plc")
            plc.call("set", {"history": history})
            plc.write(VALUES, at(0))
            return plc

        yield make
        return
    with Asyncua(tmp_path) as server:

        def make(history):
            server.history, server.words = history, QUICK
            server.write(VALUES, at(0))
            server.start()
            return server

        yield make


@pytest.fixture
def site(site):
    site.plant.write_text(OFTEN)
    return site


@pytest.fixture
def watchful(monkeypatch):
    """Flags for a bridge that looks at the server often. Keep-alives take fewer of the server's turns than
    the looks that would miss them, however slow those turns are."""
    monkeypatch.setattr("streams.bridges.opcua.subscription.LOOK_EVERY", 0.2)
    monkeypatch.setattr("streams.bridges.opcua.subscription.KEEP_ALIVE", 0.3)
    return ["--interval", "200ms"]


def run_plant(plc, ticks, site=None):
    """With a site, each value stands until it has arrived there, since a server may sample."""
    for tick in ticks:
        plc.write({TORQUE: 2700.0 + tick}, at(tick))
        if site:
            site.receives(TORQUE, 2700 + tick)


def test_a_gap_is_filled_from_the_history_page_by_page(either, site, monkeypatch):
    monkeypatch.setattr("streams.bridges.opcua.history.PAGE", 4)
    plc = either(history=True)
    with Network(plc.port) as network:
        site.start("opcua", network.url, *plc.words)
        run_plant(plc, range(1, 4), site)
        plc.write({TORQUE: 1.0}, at(4), "BadSensorFailure")
        site.receives(TORQUE, None)
        network.cut()
        for tick in range(5, 20):
            plc.write({TORQUE: 2700.0 + tick, DIFF: 2.0 + tick // 8}, at(tick))
        if isinstance(plc, Asyncua):
            wait_for(
                lambda: plc.has_in_history(TORQUE, at(19)) and plc.has_in_history(DIFF, at(16)), "history"
            )
        network.mend()
        site.receives(TORQUE, 2719)
        site.stop()
    assert site.samples(TORQUE) == [None if tick == 4 else 2700 + tick for tick in range(20)]
    assert b'"status":"BadSensorFailure"' in b"".join(site.records())
    ticks = site.ticks()
    assert [ticks[at(tick)][DIFF] for tick in (4, 7, 8, 16)] == pytest.approx([2.5, 2, 3, 4])


def test_without_history_a_setting_that_changed_during_an_outage_still_arrives(either, site):
    plc = either(history=False)
    with Network(plc.port) as network:
        site.start("opcua", "--endpoint", network.url, *plc.words)
        run_plant(plc, [1, 8], site)
        network.cut()
        plc.write({DIFF: 4.0}, at(2))  # the device had dated it long before
        run_plant(plc, range(9, 30))
        network.mend()
        site.receives(TORQUE, 2729)
        run_plant(plc, range(30, 33), site)
        site.stop()
    ticks = site.ticks()
    assert ticks[at(30)] == pytest.approx({TORQUE: 2730, DIFF: 4, FEED: 19})
    assert ticks[at(20)][TORQUE] is None


def test_a_steady_setting_never_goes_stale_and_a_steady_output_is_never_fresh(either, site, monkeypatch):
    # By the bridge's clock each publication comes 200 ms after the last, however long it really takes.
    monkeypatch.setattr(
        "streams.bridges.opcua.subscription.wall_clock", itertools.count(wall_clock(), 200).__next__
    )
    monkeypatch.setattr("streams.bridges.opcua.subscription.KEEP_ALIVE", 0.1)
    text = PLANT_TEXT.replace(f'"{DIFF}"', f'{{ tag = "{DIFF}", max_age = "2s" }}')
    site.plant.write_text(text + 'period = "200ms"\nlateness = "200ms"')
    plc = either(history=False)
    site.start("opcua", "--url", plc.url, *plc.words)
    wait_for(lambda: site.records() and decode(site.records()[-1])[0] > at(0) + 2500, "restatements")
    site.stop()
    ticks = list(site.ticks().values())
    assert len(ticks) > 11
    assert [tick[DIFF] for tick in ticks] == pytest.approx([2.5] * len(ticks))
    assert [tick[TORQUE] for tick in ticks] == [2700] + [None] * (len(ticks) - 1)


def test_a_restart_repeats_nothing(plc, site):
    plc.write(VALUES, at(0))
    for ticks in range(1, 4), range(4, 7):
        site.start("opcua", plc.url, *plc.words)
        run_plant(plc, ticks, site)
        site.stop()
    assert site.samples(TORQUE) == [2700 + tick for tick in range(7)]
    assert site.samples(DIFF) == [2.5]
    assert plc.call("sessions") == 0


@pytest.mark.parametrize(("period", "milliseconds"), [("1s", 500), ("10s", 2500), ("1min", 6000)])
def test_sampling_follows_the_period(plc, site, period, milliseconds):
    site.plant.write_text(f'{PLANT_TEXT}period = "{period}"')
    plc.write(VALUES, at(0))
    site.start("opcua", plc.url, *plc.words)
    assert plc.call("sampling") == [milliseconds] * 3


def test_no_session_leaks_and_a_password_that_went_wrong_is_tried_ever_less(plc, site, monkeypatch, capsys):
    monkeypatch.setattr("streams.bridges.source.AFTER_REFUSAL", (0.2, 60))
    plc.write(VALUES, at(0))
    with Network(plc.port) as network:
        words = ["opcua", network.url, *plc.words, "--username", "twin"]
        monkeypatch.setenv("TWIN_OPCUA_PASSWORD", "wrong")
        assert site.command(*words) == 2
        assert "TWIN_OPCUA_PASSWORD" in capsys.readouterr().err
        assert plc.call("sessions") == 0
        monkeypatch.setenv("TWIN_OPCUA_PASSWORD", "right")
        site.start(*words)
        for connections in 2, 3:
            network.cut()
            network.mend()
            site.hears("subscribed to", connections)
            assert plc.call("sessions") == 1
        plc.call("set", {"password": "changed"})
        network.cut()
        network.mend()
        site.hears("refused the session")
        began, before = time.monotonic(), plc.call("requests")["CreateSessionRequest"]
        time.sleep(1.5)
        tries = plc.call("requests")["CreateSessionRequest"] - before
        assert tries <= 1 + math.log2(
            1 + (time.monotonic() - began) / 0.4
        )  # 0.4 s apart, then 0.8, and so on
        plc.call("set", {"password": "right"})
        site.hears("subscribed to", 4)
        site.stop()
    assert plc.call("sessions") == 0


def test_a_slow_server_is_waited_for_and_a_deleted_subscription_is_made_again(plc, site, watchful):
    plc.write(VALUES, at(0))
    site.start("opcua", plc.url, *plc.words, *watchful)
    plc.child.send_signal(signal.SIGSTOP)
    time.sleep(2.5)
    plc.child.send_signal(signal.SIGCONT)
    run_plant(plc, [1], site)
    assert "no connection" not in site.said()
    plc.call("unsubscribe")
    run_plant(plc, [2, 3])
    site.receives(TORQUE, 2703)
    assert site.samples(TORQUE) == [2700, 2701, 2702, 2703]


def test_a_refused_node_is_tried_again_and_what_is_no_number_is_explained(plc, site, monkeypatch, watchful):
    monkeypatch.setattr("streams.bridges.opcua.subscription.RETRY_NODES", (0.1, 0.1))
    plc.write({TORQUE: [1, 2], DIFF: "auto"}, at(0))
    site.start("opcua", plc.url, *plc.words, *watchful)
    assert f"s={FEED} (BadNodeIdUnknown)" in site.said()
    plc.write({FEED: 19}, at(1))
    site.receives(FEED, 19)
    assert "an array of 2" in site.said()
    assert "the text 'auto'" in site.said()
    assert site.samples(TORQUE) == [None]
    assert "not a number" in json.loads(site.records()[0])["detail"]


@pytest.mark.parametrize("clock", ["server", "receipt"])
def test_a_device_whose_clock_is_wrong(plc, site, clock):
    began = wall_clock()
    plc.write(VALUES, 86_400_000)
    site.start("opcua", plc.url, *plc.words, "--time", clock)
    site.receives(DIFF, 2.5, restated=True)
    plc.write({TORQUE: 2701}, 86_410_000)
    site.receives(TORQUE, 2701)
    assert all(began - 1000 <= decode(record)[0] <= wall_clock() for record in site.records())


def test_a_device_whose_clock_stands_still_is_reported(plc, site, monkeypatch):
    monkeypatch.setattr("streams.bridges.opcua.records.FROZEN_AFTER", 0)
    plc.write(VALUES, at(0))
    site.start("opcua", plc.url, *plc.words)
    site.receives(TORQUE, 2700)
    run_plant(plc, [1], site)
    plc.write({TORQUE: 2701.0}, at(1), "BadSensorFailure")  # a change of status may keep its time
    site.receives(TORQUE, None)
    run_plant(plc, [2], site)
    assert "frozen" not in site.said()
    plc.write({TORQUE: 2750.0}, at(2))
    site.hears("source time is frozen")
    assert f"s={TORQUE}" in site.said()
    assert "--time server" in site.said()


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("silent", "it took too long to answer"),
        ("hangUp", "the connection was lost each time"),
        ("empty", "3 pages had no value"),
        ("undated", "some values have no source time"),
    ],
)
def test_a_history_that_fails_leaves_a_gap_and_holds_up_no_live_value(plc, site, monkeypatch, fault, cause):
    monkeypatch.setattr("streams.bridges.opcua.history.EMPTY_PAGES", 3)
    plc.write(VALUES, at(0))
    site.start("opcua", plc.url, *plc.words)
    site.receives(TORQUE, 2700)
    site.stop()
    run_plant(plc, [1, 2])
    plc.call("set", {"historyFault": fault})
    with monkeypatch.context() as impatient:
        if fault == "silent":
            impatient.setattr("streams.bridges.opcua.history.PATIENCE", 0.1)
        site.start("opcua", plc.url, *plc.words)
        site.receives(TORQUE, 2702)
    run_plant(plc, [3], site)
    assert site.samples(TORQUE) == [2700, 2702, 2703]
    assert f"no history of {TORQUE} ({cause}" in site.said()


@pytest.mark.parametrize(("queue", "words"), [(1, "queues too few changes"), (2, "overflows")])
def test_a_queue_that_drops_samples_is_reported(plc, site, queue, words):
    """A queue of one never says that it has overflowed."""
    plc.call("set", {"queue": queue})
    plc.write(VALUES, at(0))
    site.start("opcua", plc.url, *plc.words, "--interval", "1s")
    ticks = itertools.count(1)
    wait_for(lambda: run_plant(plc, [next(ticks)]) or words in site.said(), words)
    site.stop()
    assert None not in site.samples(TORQUE)


def test_a_server_that_takes_few_nodes_in_one_request(plc, site):
    plc.call("limit", {"maxMonitoredItemsPerCall": 1})
    plc.write(VALUES, at(0))
    site.start("opcua", plc.url, *plc.words)
    for tag, value in VALUES.items():
        site.receives(tag, value)
    assert "queues too few" not in site.said()


def test_the_subscription_follows_the_run_on_one_session(plc, site):
    plc.write(VALUES | {"LT1": 1.0, "LT2": 50.0}, at(0))
    site.start("opcua", plc.url, *plc.words)
    sessions = plc.call("requests")["CreateSessionRequest"]
    site.configure(TANK)
    site.receives("LT1", 1, unit="tank")
    run_plant(plc, [1], site)
    site.configure(TANK.replace('"LT1"', '{ tag = "LT1", node = "ns=2;i=x" }'))
    site.hears("is no node id")
    site.configure(TANK.replace("LT1", "LT2"))
    site.receives("LT2", 50, unit="tank")
    site.retire("decanter1")
    wait_for(lambda: len(plc.call("sampling")) == 1, "the decanter's nodes to go")
    plc.write({TORQUE: 1.0, "LT1": 2.0, "LT2": 51.0}, at(2))
    site.receives("LT2", 51, unit="tank")
    assert (site.samples(TORQUE), site.samples("LT1", unit="tank")) == ([2700, 2701], [1])
    assert plc.call("requests")["CreateSessionRequest"] == sessions


def test_a_password_that_travels_unencrypted_is_reported(plc, site, tmp_path, monkeypatch):
    monkeypatch.setenv("TWIN_OPCUA_PASSWORD", "right")
    plc.write(VALUES, at(0))
    site.start("opcua", plc.url, *plc.words, "--username", "twin")  # node-opcua has it encrypted even so
    site.stop()
    assert "unencrypted" not in site.said()
    with Asyncua(tmp_path, history=False) as plain:
        plain.write(VALUES, at(0))
        plain.start()
        site.start("opcua", plain.url, "--username", "twin", ready="the password goes to")
        site.hears("subscribed to")
        site.stop()
    assert "unencrypted, so anyone on the network can read it; give --certificate" in site.said()


def test_nodes_follow_their_namespace_when_the_server_is_reconfigured(site, tmp_path):
    by_uri = f'{{ tag = "{DIFF}", node = "nsu=urn:plant;s={DIFF}" }}'
    site.plant.write_text(OFTEN.replace(f'"{DIFF}"', by_uri))
    with Asyncua(tmp_path) as before:
        before.write(VALUES, at(0))
        before.start()
        site.start("opcua", before.url, "--namespace", "2", *QUICK)
        site.receives(TORQUE, 2700)
    with NodeOpcua(tmp_path, before.port, namespaces=["urn:boiler", "urn:plant"]) as after:
        after.call("write", dict.fromkeys(VALUES, 66), at(1), "Good", "urn:boiler")
        after.write({TORQUE: 2701, DIFF: 3, FEED: 19}, at(1))
        after.start()
        site.receives(TORQUE, 2701)
    assert "urn:plant has moved from index 2 to 3" in site.said()
    assert (site.samples(TORQUE), site.samples(DIFF)) == ([2700, 2701], [2.5, 3])


@pytest.mark.parametrize(
    "flags", [[], ["--policy", "Aes128Sha256RsaOaep", "--sign-only"], ["--policy", "Aes256Sha256RsaPss"]]
)
def test_a_secure_session_with_node_opcua(plc, site, identity, tmp_path, flags):
    certificate, key = self_signed(tmp_path, "bridge")
    plc.write(VALUES, at(0))
    files = ["--certificate", certificate, "--private-key", key, "--server-certificate", identity[0]]
    site.start("opcua", plc.url, *plc.words, *files, *flags)
    site.receives(TORQUE, 2700)


def test_the_channels_keys_are_renewed(plc, site, tmp_path, monkeypatch):
    """The test says when each wait for a renewal is over, so it doesn't race the keys' lifetime."""
    waits, renewals = [], []

    async def until_told(seconds):
        waits.append(seconds)
        while len(renewals) < len(waits):
            await asyncio.sleep(0.01)

    monkeypatch.setattr("streams.bridges.opcua.session.sleep", until_told)
    certificate, key = self_signed(tmp_path, "bridge")
    plc.write(VALUES, at(0))
    site.start("opcua", plc.url, *plc.words, "--certificate", certificate, "--private-key", key)
    site.receives(TORQUE, 2700)
    for tick in 1, 2:
        renewals.append(tick)
        wait_for(lambda: plc.call("token") == 1 + len(renewals), "a request with the new keys")
        run_plant(plc, [tick], site)
    assert set(waits) == {450}  # node-opcua grants ten minutes, and not the hour that is asked for
    assert "no connection" not in site.said()


def test_a_secure_session_with_asyncua_and_each_mistake_in_its_files(site, identity, tmp_path, capsys):
    certificate, key = self_signed(tmp_path, "bridge")
    with Asyncua(tmp_path, identity=identity) as plc:
        plc.write(VALUES, at(0))
        plc.start()
        for files, cause in [
            ((), "refused the session"),
            ((key, key), "no certificate"),
            ((certificate, certificate), "no private key"),
            ((certificate, identity[1]), "is not the key of"),
            ((certificate, key, site.plant), "no certificate"),
            ((certificate, key, certificate), "--server-certificate"),
            ((certificate, tmp_path / "absent"), "no such file"),
        ]:
            flags = zip(["--certificate", "--private-key", "--server-certificate"], files, strict=False)
            assert site.command("opcua", plc.url, *(word for pair in flags for word in pair)) == 2
            assert cause in capsys.readouterr().err
        site.start("opcua", plc.url, "--certificate", certificate, "--private-key", key)
        site.receives(TORQUE, 2700)
        site.stop()
