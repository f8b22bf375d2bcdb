"""A change of results without a new revision fails here."""

import gzip
import json

import pytest

from tests.stored.revisions import file_of, inputs, results
from twin import kinds


def alike(old, new):
    """A later release may add fields, and another processor may round a last digit otherwise."""
    if isinstance(old, dict):
        return all(key in new and alike(value, new[key]) for key, value in old.items())
    return old == (pytest.approx(new, rel=1e-5, abs=1e-9) if isinstance(new, float) else new)


@pytest.mark.parametrize("kind", kinds.BUILT_IN)
def test_the_results_are_those_of_the_revision(kind):
    assert file_of(kind).exists(), "record the new revision with `python -m tests.stored.revisions`"
    advice = "the results have changed: raise the kind's revision, or CORE_REVISION, in twin.kinds"
    for name, case in json.loads(gzip.decompress(file_of(kind).read_bytes())).items():
        found = results(*inputs(name, case))
        for stream, events in case["results"].items():
            assert len(found[stream]) == len(events), f"{name}, {stream}: {advice}"
            for old, new in zip(events, found[stream], strict=True):
                assert alike(old, new), f"{name}, {stream}: {advice}"
