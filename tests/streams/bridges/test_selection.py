"""Which units a bridge feeds, when its own plant file is not the whole run."""

import pytest

from streams import runs
from streams.bridges.selection import Selection
from streams.events.measurements import encode
from streams.log import open_log
from tests.servers.opcua import Asyncua
from tests.streams.bridges.support import PLANT_TEXT, TANK, TORQUE, at
from tests.support import wait_for
from twin.plant import parse_plant


def tank(name, tag="LT1", node=None, more=""):
    source = f'{{ tag = "{tag}"' + (f', node = "{node}"' if node else "") + " }"
    return TANK.replace("tank", name).replace('"LT1"', source) + more


@pytest.mark.parametrize(
    "order", [("east", "west"), ("west", "east"), ("worker", "east", "west")], ids="-".join
)
def test_two_plcs_with_the_same_node_ids_feed_only_their_own_units(site, spawn, tmp_path, order):
    """Only the bridges' files have the nodes. The worker's file has both units, and none."""
    levels, bridges = {"east": 100.0, "west": 200.0}, {}
    whole = tank("east") + tank("west")
    with Asyncua(tmp_path, history=False) as east, Asyncua(tmp_path, history=False) as west:
        plcs = {"east": east, "west": west}

        def measure(tick):
            for name, plc in plcs.items():
                plc.write({"Level": levels[name] + tick}, at(tick))
            for name in bridges:
                site.receives("LT1", levels[name] + tick, unit=name)

        measure(0)
        for name in order:
            if name == "worker":
                site.configure(whole)
                continue
            plcs[name].start()
            (file := tmp_path / f"{name}.toml").write_text(tank(name, node="ns=2;s=Level"))
            words = ["--plant", file, "--log", site.location, "--interval", "50ms"]
            bridges[name] = spawn("bridge", "opcua", plcs[name].url, *words)
            site.receives("LT1", levels[name], unit=name)
        assert f"not feeding {order[-2]}, which the run has" in bridges[order[-1]].said()
        measure(1)
        site.configure(whole + tank("spare", "LT9"))
        wait_for(lambda: all("now feeding spare," in one.said() for one in bridges.values()), "the change")
        measure(2)
        assert [bridge.stop() for bridge in bridges.values()] == [0, 0]
    for name, level in levels.items():
        assert site.samples("LT1", unit=name) == [level, level + 1, level + 2]


def test_a_unit_that_is_added_to_the_bridges_file_joins_the_run_and_is_fed(broker, site):
    site.start("mqtt", broker.url)
    site.plant.write_text(PLANT_TEXT + "[units.tank")
    site.hears("the bridge keeps the units that it has")
    broker.publish(("plant", encode(at(0), {TORQUE: 2700})))
    site.receives(TORQUE, 2700)
    broker.publish(("LT1", "7"), retain=True)
    site.plant.write_text(PLANT_TEXT + TANK)
    site.receives("LT1", 7, restated=True, unit="tank")
    with open_log(site.location) as log:
        assert runs.manifest_of(log, "live").in_bridge_files == ["decanter1", "tank"]


def test_a_registration_that_another_program_overwrote_is_made_again(broker, site):
    site.configure(TANK)
    with open_log(site.location) as log:
        without = log.manifest("live")
        site.start("mqtt", broker.url)
        log.create("live", ["tank"], without)
        wait_for(lambda: "decanter1" in runs.plant_of(log, "live").units, "the unit to return")


def run_of(text, retired=(), in_bridge_files=()):
    return runs.Manifest(parse_plant(text), retired, in_bridge_files)


@pytest.mark.parametrize(
    ("file", "chosen", "fed"),
    [
        (None, None, {"ours", "older", "new", "theirs"}),
        (None, ["older"], {"older"}),
        (tank("ours") + tank("gone"), None, {"ours", "new"}),
        (tank("ours") + tank("older"), ["ours"], {"ours"}),
    ],
    ids=["no file", "no file, --unit", "a file", "a file, --unit"],
)
def test_which_units_are_taken_up(file, chosen, fed):
    selection = Selection(
        run_of(tank("ours") + tank("older") + tank("gone")), file and parse_plant(file), chosen
    )
    later = tank("ours") + tank("older", "LT2") + tank("gone") + tank("new") + tank("theirs")
    selection.follow(run_of(later, retired=["gone"], in_bridge_files=["ours", "theirs"]))
    assert set(selection.plant.units) == fed


def test_a_unit_that_was_taken_up_is_left_once_another_bridge_has_it():
    selection = Selection(run_of(tank("ours")), parse_plant(tank("ours")), None)
    for marked, fed in ((), {"ours", "new"}), (["new"], {"ours"}):
        selection.follow(run_of(tank("ours") + tank("new"), in_bridge_files=marked))
        assert set(selection.plant.units) == fed


def test_the_files_tags_and_nodes_hold_until_the_run_changes_them():
    def text(tag, node=None, running=None, more=""):
        switch = f', node = "{running}"' if running else ""
        return tank("tank", tag, node, f'running = {{ tag = "ON", above = 0.5{switch} }}\n{more}')

    selection = Selection(run_of(text("LT1", "i=1")), parse_plant(text("LT1", "i=2", "i=9")), None)
    for in_run, expected in [
        (text("LT1", "i=1"), ("LT1", "i=2")),
        (text("LT1", "i=1", more="level_band = 0.2"), ("LT1", "i=2")),
        (text("LT1", "i=3"), ("LT1", "i=3")),
        (text("LT1", "i=3", more="level_band = 0.2"), ("LT1", "i=3")),
        (text("LT1"), ("LT1", "i=2")),
        (text("LT2"), ("LT2", None)),
    ]:
        selection.follow(run_of(in_run))
        channels = selection.plant.units["tank"].channels()
        assert [(channel.tag, channel.node) for channel in channels] == [expected, ("ON", "i=9")]
