"""Real signals, from plants that the models don't describe: these show robustness, not accuracy."""

import pytest

from tests.support import json_lines, twinctl

# Unknown until there is something to go by:
LEARNT = ("_reference", "_band", "_judged", "_low", "_high", "_predicted", "misfit")
STATION = """
[units.unit]
kind = "wtp"
period = "20min"
[units.unit.tags]
ph_acid = "B_PLNT_PH_VAL"
ph_outlet = "B_PH_VAL"
flow = { tag = "B_PLNT_FLOW_OP", unit = "MGD" }
temperature = { tag = "B_TEMP_VAL", unit = "degF" }
acid_dose = { constant = 0.2 }
ammonium = { constant = 0.02 }
"""
HEATER = """
[units.unit]
kind = "column"
period = "3s"
tags = { turbidity = "Temperature 1", feed_pump = "Heater 1", discharge_pump = "Heater 2" }
"""


@pytest.mark.parametrize(
    ("plant", "file", "last", "modes"),
    [
        (STATION, "canary-station-b/Tutorial_Station_B.csv", "2006-05-31T23:40:00Z", {"stopped"}),
        (HEATER, "tclab/2nd_order_mimo_data.txt", "2006-01-01T00:", {"rising", "falling"}),
    ],
    ids=["canary", "tclab"],
)
def test_real_signals_run_to_the_end_with_finite_estimates(shared, tmp_path, plant, file, last, modes):
    (tmp_path / "plant.toml").write_text(plant)
    twinctl("replay", shared / "data" / file, *["--start", "2006-01-01"] * ("tclab" in file), cwd=tmp_path)
    estimates, changes, alerts = (
        json_lines(twinctl("events", stream, cwd=tmp_path).stdout)
        for stream in ("estimates", "modes", "alerts")
    )
    assert len(estimates) >= 200
    assert estimates[-1]["time"].startswith(last)
    for event in estimates:
        unknown = [name for name, x in event["values"].items() if x is None]
        assert all(name.endswith(LEARNT) for name in unknown), unknown
    assert modes <= {change["mode"] for change in changes}
    assert "twin_failed" not in {alert["alert"] for alert in alerts}
