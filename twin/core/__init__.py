"""What runs on every tick, for every kind of unit. Start at `unit`.

A tick brings one reading for each tag. `sensors` makes signals of them and watches the probes, the twin of
the kind advances, and `unit` decides what may be said of the result. `modes`, `drift` and `alerts` turn it
into things that a person is told. `kalman`, `limits` and `compiled` are tools for the kinds. Whatever changes
from tick to tick is listed by name, so that `state` can store it.
"""
