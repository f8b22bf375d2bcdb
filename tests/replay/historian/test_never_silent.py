"""The reader returns exactly the samples that were written, or refuses, or warns with the cause."""

import os

from tests.replay.historian.random_exports import Export
from tests.replay.historian.support import history
from twin.errors import InputError

SEEDS = range(5000 if os.environ.get("PLANT_TWIN_FAULTS") == "long" else 300)


def outcome(export):
    try:
        with history(export.path, timezone=export.zone) as found:
            if [row for chunk in found.chunks() for row in chunk.iter_rows()] == export.samples:
                return "exact"
            said = " ".join(found.notes)
    except InputError as error:
        said = str(error)
    return "questioned" if any(words in said for words in export.excuses) else f"wrong: {said}"


def test_right_or_questioned(tmp_path):
    outcomes = {seed: outcome(Export(seed, tmp_path)) for seed in SEEDS}
    assert {seed: text for seed, text in outcomes.items() if text.startswith("wrong")} == {}
    assert list(outcomes.values()).count("exact") > 0.85 * len(SEEDS)
