"""Writing the fitted keys into the user's own text."""

import re
import tomllib

import pytest

from twinctl.rewriting import rewrite

LAYOUTS = {
    "inline": """# head
[units."a b"]  # the unit
gain = 1  # old gain
modes = { low = 1, high = 2 }  # Nm
gone = [1]

[units."a b".tags]  # its tags
y = "Y"
""",
    "subtables": """# head
[units."a b"]  # the unit
gain = 1  # old gain
gone = [1]
[units.other]
gain = 5  # not ours
[units."a b".modes]  # Nm
low = 1  # at night
high = 2
""",
    "dotted": """# head
[units."a b"]
modes.low = 1  # at night
gain = 1  # old gain
modes.high = 2
gone.x = 1
gone.y = 2
""",
    "all dotted": """# head
units."a b".gain = 1  # old gain
units."a b".modes = { low = 1, high = 2 }  # Nm
""",
    "all inline": """# head
[units]
"a b" = { gain = 1, modes = { low = 1, high = 2 }, gone = 3 }  # all of it
""",
}
CHANGES = {
    "gain": 2.5,
    "modes": {"low": 10.0, "high": 2, "new mode": 3.0},
    "model": {"lag": {"gain": -1e-05}, "taps": [0.0, 0.5]},
    "point": {"x": 1.0},
    "gone": None,
}


@pytest.mark.parametrize("text", LAYOUTS.values(), ids=LAYOUTS)
def test_only_the_given_keys_change_and_every_comment_stays(text):
    new, expected = rewrite(text, "a b", CHANGES), tomllib.loads(text)
    expected["units"]["a b"] |= CHANGES
    del expected["units"]["a b"]["gone"]
    assert tomllib.loads(new) == expected
    assert re.findall("#.*", new) == re.findall("#.*", text)
    assert rewrite(new, "a b", CHANGES) == new


@pytest.mark.parametrize("text", LAYOUTS.values(), ids=LAYOUTS)
def test_no_change_leaves_the_text_as_it_was(text):
    assert rewrite(text, "a b", {}) == rewrite(text, "a b", {"gain": 1, "absent": None}) == text
