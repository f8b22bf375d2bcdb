"""`twinctl simulate`, from flags to files."""

import polars as pl
import pytest

from replay import simulation
from twin import kinds
from twin.plant import parse_plant
from twinctl.commands.simulate import EXAMPLE
from twinctl.main import main

UNITS = parse_plant(EXAMPLE.read_text(encoding="utf-8")).units
REALISTIC = [name for name, config in UNITS.items() if kinds.find(config.kind).unlike]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("flags", [[], ["--step-test"]])
def test_a_realistic_export_has_every_tag_of_the_plant_file_beside_it(folder, flags):
    units = [word for name in REALISTIC for word in ("--unit", name)]
    assert main(["simulate", "--realistic", "--duration", "1h", *units, *flags]) == 0
    plant = parse_plant((folder / "export.plant.toml").read_text(encoding="utf-8"))
    assert list(plant.units) == REALISTIC
    assert set(pl.read_csv("export.csv").columns) == {"time", *plant.routes()}
    assert set(pl.read_csv("export.truth.csv", infer_schema=False)["unit"]) == set(REALISTIC)


def test_commissioning_data_ends_before_the_day_that_follows_it():
    words = ["simulate", "--realistic", "--unit", "decanter1", "--duration", "1h"]
    main([*words, "--step-test", "--out", "test.parquet"])
    main([*words, "--out", "day.parquet"])
    assert pl.read_parquet("test.parquet")["time"].max() < pl.read_parquet("day.parquet")["time"].min()


@pytest.mark.parametrize("flags", [[], ["--realistic"]])
def test_a_failure_leaves_the_old_files(folder, monkeypatch, flags):
    words = ["simulate", "--unit", "decanter1", "--duration", "7h", *flags]
    main(words)
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    write = simulation.TableFile.write

    def write_once(table, frame):
        if table.blank is not None:
            raise OSError("the disk is full")
        write(table, frame)

    monkeypatch.setattr(simulation.TableFile, "write", write_once)
    assert main([*words, "--seed", "1"]) != 0
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before
