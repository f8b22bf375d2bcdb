"""The cache of compiled kernels, across processes and across changes to the files that a kernel uses."""

import json
import os
import subprocess
import sys

from tests.support import ROOT

PARTS = """
from typing import NamedTuple
import numpy as np
from twin.core.compiled import kernel

GAIN = 2.0
TABLE = np.array([3.0])
ONE = 1
UNUSED = 0

class Pair(NamedTuple):
    left: float; right: float

class Box(NamedTuple):
    content: float

ARGUMENTS = {"field": Pair(5.0, 6.0), "renamed": Box(8.0)}

@kernel
def inner(x):
    return x + 10

@kernel
def outer(x):
    return inner(x)

@kernel
def scaled(x, by=7.0):
    return x * by
"""

KERNELS = """
import json
import parts
from parts import TABLE, outer
from twin.core.compiled import kernel

@kernel
def call(x): return later(x)
@kernel
def constant(x): return parts.GAIN * x
@kernel
def array(x): return TABLE[0] * x
@kernel
def default(x): return parts.scaled(x)
@kernel
def field(pair): return pair.left
@kernel
def renamed(box): return box.content
@kernel
def untouched(x): return parts.ONE * x
@kernel
def later(x): return outer(x)

kernels = [call, constant, array, default, field, renamed, untouched]
results = {k.__name__: k(parts.ARGUMENTS.get(k.__name__, 1.0)) for k in kernels}
print(json.dumps([results, [k.__name__ for k in kernels if k.stats.cache_hits]]))
"""


def run(folder, code):
    """What a new process prints. Each has another hash seed, and none keeps bytecode."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONHASHSEED": "random"}
    command = [sys.executable, "-B", "-c", code]
    return json.loads(
        subprocess.check_output(command, cwd=folder, env=environment | {"PYTHONPATH": str(ROOT)})
    )


def test_a_kernel_is_compiled_again_when_something_that_it_uses_changes_and_only_then(tmp_path):
    (tmp_path / "parts.py").write_text(PARTS)
    (tmp_path / "kernels.py").write_text(KERNELS)
    before = {"call": 11, "constant": 2, "array": 3, "default": 7, "field": 5, "renamed": 8, "untouched": 1}
    assert run(tmp_path, "import kernels") == [before, []]

    (tmp_path / "parts.py").write_text("# A comment.\n" + PARTS.replace("UNUSED = 0", "UNUSED = 1"))
    assert run(tmp_path, "import kernels") == [before, list(before)]

    changed = PARTS
    for old, new in {
        "x + 10": "x + 20",
        "GAIN = 2.0": "GAIN = 4.0",
        "[3.0]": "[9.0]",
        "by=7.0": "by=0.5",
        "left: float; right: float": "right: float; left: float",
        "Box": "Crate",
    }.items():
        changed = changed.replace(old, new)
    (tmp_path / "parts.py").write_text(changed)
    after = {"call": 21, "constant": 4, "array": 9, "default": 0.5, "field": 6, "renamed": 8, "untouched": 1}
    assert run(tmp_path, "import kernels") == [after, ["untouched"]]
