"""`make bench`: every benchmark, or those named, each in a process of its own."""

import subprocess
import sys

NAMES = (
    "day",
    "steps",
    "broker",
    "live",
    "mqtt",
    "size",
    "campaign",
    "page",
    "reader",
    "tune",
    "fit",
    "accuracy",
    "drift",
    "unlike",
    "alerts",
    "rivals",
    "public",
    "draft",
)

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"there is no benchmark {unknown.pop()!r}; choose from {', '.join(NAMES)}")
failed = []
for name in sys.argv[1:] or NAMES:
    print(f"\n=== {name}", flush=True)
    if subprocess.call([sys.executable, "-m", f"benchmarks.{name}"]):
        failed.append(name)
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
