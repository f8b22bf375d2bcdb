"""`twinctl fit` on commissioning data: several files, a journal, and a later change of period."""

import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from tests.twin.support import configure, simulate
from twin.errors import InputError
from twin.plant import parse_plant
from twin.spec.quantities import DAY, HOUR
from twin.units.column.model import Process
from twinctl.main import main

START = 1_778_198_400_000  # 2026-05-08
COLUMN = """[units.u]
kind = "column"
period = "5s"
tags = { turbidity = "turbidity", feed_pump = "feed_pump", discharge_pump = "discharge_pump" }
"""
TRUE = configure("column", rising={"a": 0.98, "b": 0.03, "c": 0.04, "delay": 8}, period="5s")


@pytest.fixture
def fit(tmp_path, monkeypatch, capsys, caplog):
    """Fit plant.toml in place; return the unit, and everything that was said."""
    monkeypatch.chdir(tmp_path)
    Path("plant.toml").write_text(COLUMN)

    def run(*words, code=0):
        assert main(["fit", *words, "--out", "plant.toml"]) == code
        return unit(), "".join(capsys.readouterr()) + caplog.text

    return run


def unit():
    return parse_plant(Path("plant.toml").read_text()).unit("u")


def export(path, day, period, signals):
    count = len(next(iter(signals.values())))
    times = pl.Series(START + 1000 * (day * DAY + period * np.arange(count))).cast(pl.Datetime("ms", "UTC"))
    pl.DataFrame({"time": times, **signals}).write_csv(path)


def column(path, day, u, offset=0.0):
    process = Process(TRUE.rising, TRUE.falling, 20.0, u[0], True)
    y = np.array([process.step(x) for x in np.append(u[0], u[:-1])]) + offset
    noisy = np.random.default_rng(day).normal(y, 0.1)
    export(path, day, 5, {"turbidity": noisy, "feed_pump": 35.0, "discharge_pump": 35 - u})


def step_test(offset=0.0):
    column("test.csv", 0, np.repeat(12.0 + np.tile([0, 2, 4, 2, 0, -2, -4, -2], 2), 300), offset)


def healthy():
    column("healthy.csv", 3, 12 + np.sin(np.arange(12 * 720) / 500))


def test_a_test_and_healthy_running_need_no_flag_to_tell_them_apart(fit):
    step_test(), healthy()
    config, said = fit("healthy.csv", "test.csv")
    assert "Took 6.7 h as a step test, and 12.0 h as healthy running." in said
    assert re.search("Also written: .*wander, fitted", said)
    assert config.rising.gain == pytest.approx(1.5, rel=0.02)
    assert (config.fitted.period, config.fitted.range["discharge_pump"]) == (5, (19, 27))
    assert config.wander["offset"].hours < 0.5


def test_a_part_that_is_missing_is_named(fit):
    step_test(), healthy()
    config, said = fit("test.csv")
    assert "Healthy running is missing" in said and not config.wander
    assert "A step test is missing" in fit("healthy.csv")[1]


def test_healthy_running_can_be_added_to_a_test_that_was_fitted_before(fit):
    step_test(), healthy()
    before, _ = fit("test.csv")
    after, said = fit("test.csv", "healthy.csv")
    assert "refuted" not in said
    assert after.rising.gain == pytest.approx(before.rising.gain, rel=1e-3)
    assert after.wander


def test_a_drafts_signals_need_not_be_told_from_the_unit(fit):
    step_test()
    Path("plant.toml").write_text(f'[units.drafted]\nkind = "signal"\ntags.value = "turbidity"\n{COLUMN}')
    assert fit("test.csv")[0].fitted.period == 5


def test_maintenance_in_the_journal_is_left_out(fit):
    step_test(offset=np.repeat([0, 40.0, 0], [1440, 720, 2640]))
    Path("journal.csv").write_text("Time;Action;Until\n2026-05-08 01:59;maintenance;2026-05-08 03:01\n")
    config, said = fit("test.csv", "--journal", "journal.csv")
    assert "62 min in which the unit was under maintenance" in said
    assert config.fitted.range["turbidity"][1] < 30
    assert config.rising.gain == pytest.approx(1.5, rel=0.02)


def test_a_bad_journal_is_refused_by_its_line(fit):
    step_test()
    Path("journal.csv").write_text("time,action,signal\n2026-05-08 02:00,calibrated,turbidty\n")
    assert re.search("line 2.*turbidty", fit("test.csv", "--journal", "journal.csv", code=2)[1])
    assert Path("plant.toml").read_text() == COLUMN


def test_lab_values_in_the_journal_stand_for_a_constant(fit):
    """Without them, k3 would come out double."""
    config = configure("wtp", ph_sd=0.005, tags={"ammonium": {"constant": 0.04}})
    signals = dict(simulate(config, 24 * HOUR).signals)
    signals.pop("ammonium", None)
    export("day.csv", 0, 60, signals)
    tags = "".join(f'tags.{name} = "{name}"\n' for name in signals)
    Path("plant.toml").write_text(f'[units.u]\nkind = "wtp"\nk3 = 2.0\n{tags}tags.ammonium.constant = 0.02\n')
    Path("journal.csv").write_text("time,action,signal,value\n2026-05-07 09:00,lab,ammonium,0.04\n")
    assert fit("day.csv", "--journal", "journal.csv")[0].k3 == pytest.approx(config.k3, rel=0.15)


def change_period(old, new):
    path = Path("plant.toml")
    path.write_text(path.read_text().replace(f'\nperiod = "{old}"', f'\nperiod = "{new}"'))


def test_a_columns_coefficients_are_refused_at_another_period_until_fit_converts_them(fit, capsys):
    step_test()
    before, _ = fit("test.csv")
    change_period("5s", "20s")
    assert main(["tune", "--check"]) == 2
    assert "per tick of 5s" in capsys.readouterr().err
    column("flat.csv", 9, np.full(100, 12.0))  # it tells nothing, so the conversion is all that happens
    after, said = fit("flat.csv")
    assert "first converted rising, falling, ki" in said
    assert after.fitted.period == 20
    assert after.ki == pytest.approx(4 * before.ki)
    old, new = (Process(x.rising, x.falling, 20.0, 12.0, True) for x in (before, after))
    assert [new.step(15) for _ in range(50)] == pytest.approx([old.step(15) for _ in range(200)][3::4])


def test_a_black_box_is_refused_at_another_period_until_fit_replaces_it(fit):
    signals = simulate(configure("separator"), 300).signals
    export("day.csv", 0, 1, signals)
    tags = "".join(f'tags.{name} = "{name}"\n' for name in configure("separator").tags)
    box = "a = [1, -0.9], heavy_flow = [0, -0.002], recirc_flow = [0, 0.001], inlet_density = [0, 0.07]"
    keys = f'period = "1s"\nfitted.period = "1s"\narmax = {{ {box} }}\n'
    Path("plant.toml").write_text(f'[units.u]\nkind = "separator"\n{keys}{tags}')
    change_period("1s", "2s")
    with pytest.raises(InputError, match="per tick of 1s"):
        unit()
    config, said = fit("day.csv", "--model", "grey")
    assert "first removed armax" in said
    assert (config.armax, config.fitted.period) == (None, 2)
