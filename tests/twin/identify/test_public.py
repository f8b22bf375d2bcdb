"""The black boxes on public records of real processes."""

import pytest

from benchmarks import fit_public as public


def test_the_gas_furnace_matches_the_reference_regression(shared):
    found = public.furnace_arx(public.gas_furnace(shared / "data"))
    assert found.orders.delays == (3,)
    assert found.theta[:5] == pytest.approx([-1.470, 0.561, -0.486, -0.184, 0.390], abs=0.002)


@pytest.mark.parametrize(
    ("record", "one_ahead", "simulated"), [("Gas", 78, 40), ("Cascaded", 97, 65), ("TCLab", 95, 75)]
)
def test_searched_models_predict_unseen_samples(shared, record, one_ahead, simulated):
    (split,) = [x for title, x in public.splits(shared / "data").items() if title.startswith(record)]
    models = public.black_boxes(split.training)
    assert len(models) == 2
    for model in models.values():
        scores = public.scores(model, split)
        assert scores[0] > one_ahead and scores[1] > simulated
