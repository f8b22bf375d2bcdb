"""`twinctl fit`, from files to files. All but the first test call it in this process, which is quicker."""

import re
import tomllib
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from benchmarks import fit_plants as plants
from tests.support import twinctl
from twin.plant import parse_plant
from twin.spec.quantities import HOUR
from twinctl.main import main

START = 1_778_198_400_000  # 2026-05-08
PLANT = """# Our decanter, by the north wall.
[units."<b>north</b>"]
kind = "decanter"
modes = { low_feed = 5450, high_feed = 6050 }   # from the paper
running = { tag = "ON", above = 0.5 }

[units."<b>north</b>".tags]
torque = { tag = "TORQUE", unit = "kNm" }       # sic
diff_speed = { tag = "SPEED", max_age = "1h" }
"""
DECANTER = plants.decanter(np.random.default_rng(2))


def export(path, hours, day=0, seed=0, edit=lambda frame: frame):
    signals = DECANTER.run(np.random.default_rng(seed), hours * HOUR, noisy=False).signals
    times = pl.Series(START + day * 86_400_000 + 10_000 * np.arange(hours * 360)).cast(
        pl.Datetime("ms", "UTC")
    )
    tags = {"TORQUE": signals["torque"] / 1000, "SPEED": signals["diff_speed"], "ON": 1.0}
    edit(pl.DataFrame({"time": times, **tags})).write_csv(path)


@pytest.fixture
def fit(tmp_path, monkeypatch, capsys, caplog):
    """Run the command in a folder with the plant file; return everything that it said."""
    monkeypatch.chdir(tmp_path)
    Path("plant.toml").write_text(PLANT)

    def run(*words, code=0):
        assert main(["fit", *map(str, words), *([] if "--out" in words else ["--out", "new.toml"])]) == code
        said = "".join(capsys.readouterr()) + caplog.text
        caplog.clear()
        return said

    return run


def written():
    (unit,) = tomllib.loads(Path("new.toml").read_text())["units"].values()
    return unit


def assert_near_the_truth(unit):
    truth = DECANTER.parameters
    assert [unit["b"], unit["c"]] == pytest.approx([truth["b"], truth["c"]], rel=0.1)
    assert unit["modes"] == pytest.approx({name: truth[f"modes.{name}"] for name in unit["modes"]}, rel=0.02)


def test_an_export_becomes_a_plant_file_with_its_comments_and_a_page(tmp_path):
    (tmp_path / "plant.toml").write_text(PLANT)
    export(tmp_path / "day.csv", 12)
    done = twinctl("fit", "day.csv", "--unit", "<b>north</b>", "--out", "new.toml", cwd=tmp_path)
    text, page = ((tmp_path / name).read_text() for name in ("new.toml", "new.html"))
    assert_near_the_truth(tomllib.loads(text)["units"]["<b>north</b>"])
    assert re.findall("#.*", text) == re.findall("#.*", PLANT)
    assert parse_plant(text).units.keys() == {"<b>north</b>"}
    assert (tmp_path / "plant.toml").read_text() == PLANT
    assert re.search(r"modes.low_feed +5450 +\d+ +\d+ to \d+ +Nm +fitted", done.stdout)
    assert "validating" in done.stderr and "validating" not in done.stdout
    assert "Fit of &lt;b&gt;north&lt;/b&gt;" in page and "<b>north" not in page


def test_several_experiments_are_merged_in_any_order(fit):
    export("monday.csv", 8, edit=lambda frame: frame.head(720))
    export("friday.csv", 8, day=4, edit=lambda frame: frame.tail(720))  # in the other mode
    assert "no level that is clearly this mode's" in fit("monday.csv")
    assert "4.0 h of running in 2 segments" in fit("friday.csv", "monday.csv")
    assert_near_the_truth(merged := written())
    fit("monday.csv", "friday.csv")
    assert written() == merged


def test_stops_gaps_and_bad_values_are_skipped_and_inputs_are_held(fit):
    def spoil(frame):
        row, speed = pl.int_range(pl.len()), pl.col("SPEED")
        stopped = row.is_between(500, 859)
        frame = frame.with_columns(
            TORQUE=pl.when(stopped).then(0.01).when(row % 97 == 0).then(-9999).otherwise("TORQUE"),
            SPEED=pl.when(stopped).then(-0.02).otherwise(speed),
            ON=1.0 - stopped,
        )
        on_change = frame.with_columns(pl.when(speed.ne_missing(speed.shift()) | (row == 3220)).then(speed))
        return on_change.filter(~row.is_between(2500, 3219))

    export("day.csv", 14, edit=spoil)
    said = fit("day.csv")
    assert "Skipped 2.0 h of gaps" in said and "60 min in which the unit was stopped" in said
    assert "in 3 segments" in said
    assert_near_the_truth(written())


def test_times_choose_the_data_and_name_the_modes(fit):
    export("day.csv", 12)
    said = fit("day.csv", "--to", "2026-05-08T06:00", "--mode", "trial=2026-05-08T00:00/2026-05-08T03:00")
    assert "6.0 h of running" in said
    modes, true = written()["modes"], [DECANTER.parameters[f"modes.{x}_feed"] for x in ("low", "high")]
    assert np.abs(modes.pop("trial") / np.array(true) - 1).min() < 0.02
    assert modes == {"low_feed": 5450, "high_feed": 6050}


def test_flat_data_leaves_the_file_as_it_was(fit):
    export("flat.csv", 2, edit=lambda frame: frame.with_columns(TORQUE=2.7, SPEED=2.5))
    said = fit("flat.csv")
    assert "can't tell a, b, c" in said and "Step test" in said
    assert Path("new.toml").read_text() == PLANT
    assert Path("new.html").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("day.csv --unit north", "no unit 'north'"),
        ("absent.csv", "absent.csv"),
        ("renamed.csv", "renamed.csv: no tag 'TORQUE', which is the torque"),
        ("off.csv", "off.csv: nothing is left to fit"),
        ("day.csv --from 2027-01-01", "no good sample in the chosen time"),
        ("day.csv --from 2026-05-09 --to 2026-05-08", "--to must be later"),
        ("day.csv --model arx", "--model doesn't apply"),
        ("day.csv --mode low_feed", "--mode: write 'low_feed' like"),
        ("day.csv --mode x=2027-01-01/2027-01-02", "has no torque"),
        ("day.csv --out day.csv", "day.csv would be overwritten"),
        ("day.csv --out new.html", "new.html would be overwritten"),
        ("day.csv --out nowhere/new.toml", "no such folder"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(fit, words, message):
    export("day.csv", 1)
    export("renamed.csv", 1, edit=lambda frame: frame.rename({"TORQUE": "TORQ"}))
    export("off.csv", 1, edit=lambda frame: frame.with_columns(ON=0.0))
    assert message in fit(*words.split(), code=2)
    assert not list(Path().glob("new.*"))


def public(kind, period, **tags):
    lines = [f"{name} = {source}" for name, source in tags.items()]
    Path("plant.toml").write_text(
        f'[units.u]\nkind = "{kind}"\nperiod = "{period}"\n[units.u.tags]\n' + "\n".join(lines)
    )


def held_out(said, model):
    """Fit percentages: 1, 10 and 30 ahead, and simulated."""
    row = next(line for line in said.splitlines() if model in line and "%" in line)
    return [float(x) for x in re.findall(r"(-?[\d.]+)%", row)[:4]]


def test_the_gas_furnace_has_its_known_delay_and_coefficients(fit, shared):
    still = {"recirc_flow": "{ constant = 0 }", "inlet_density": "{ constant = 1.04 }"}
    public(
        "separator",
        "9s",
        heavy_density='{ tag = "column2", valid = [0, 100] }',
        heavy_flow='"column1"',
        **still,
    )
    words = shared / "data/gas-furnace/gas-furnace.csv", "--interval", "9s", "--start", "2026-01-01"
    said = fit(*words, "--model", "arx", "--orders", "2,3")
    found = {name: float(x) for name, x in re.findall(r"armax\.(\S+) +- +(\S+)", said)}
    known = {
        "a[1]": -1.470,
        "a[2]": 0.561,
        "heavy_flow[3]": -0.486,
        "heavy_flow[4]": -0.184,
        "heavy_flow[5]": 0.390,
    }
    assert found == pytest.approx(known, abs=0.04)  # from sample 15 on; the reference starts at 10
    assert re.search(r"will run on ARMAX\(.*nk=3\)", fit(*words, "--model", "armax"))
    assert "--orders: give" in fit(*words, "--orders", "2,3", code=2)


def test_tclab_heats_and_cools_like_a_column(fit, shared):
    public("column", "1s", turbidity='"column3"', feed_pump='"column2"', discharge_pump="{ constant = 0 }")
    said = fit(shared / "data/tclab/data_step_test.csv", "--start", "2026-01-01")
    assert held_out(said, "two-direction")[3] > 85
    for direction in (written()["rising"], written()["falling"]):
        assert 0.2 < direction["b"] / (1 - direction["a"]) < 0.35  # 150 units raise it by 39 K and more
        assert 10 < direction["delay"] < 25


def test_the_cascaded_tanks_fit_as_a_column_and_the_misfit_shows(fit, shared):
    public("column", "4s", turbidity='"yEst"', feed_pump='"uEst"', discharge_pump="{ constant = 0 }")
    said = fit(shared / "data/cascaded-tanks/dataBenchmark.csv", "--interval", "4s", "--start", "2026-01-01")
    one_ahead, _, _, simulated = held_out(said, "two-direction")
    assert one_ahead > 95 and simulated > 45
    assert "wanders from the model" in said


def test_each_unit_of_a_plant_keeps_a_page_of_its_own(fit):
    Path("plant.toml").write_text(PLANT + PLANT[PLANT.index("[units.") :].replace('"<b>north</b>"', "south"))
    export("day.csv", 24)
    fit("day.csv", "--unit", "<b>north</b>", "--out", "plant.toml")
    (north,) = Path().glob("plant.*north*.html")
    page = north.read_bytes()
    assert "plant.south.html" in fit("day.csv", "--unit", "south", "--out", "plant.toml")
    assert (
        north.read_bytes() == page != Path("plant.south.html").read_bytes() == Path("plant.html").read_bytes()
    )
