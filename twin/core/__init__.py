"""What runs on every tick, for every kind of unit. Start at `unit`.

A tick brings one reading for each tag. `sensors` makes signals of them and checks the probes, the twin of the
kind advances, and `validity` decides whether its model holds. `modes`, `labs` and `drift` raise the alerts
that every kind shares, and `journal` is what people tell the twin. `kalman` and `compiled` are tools for the
kinds. Whatever changes from tick to tick is listed by name, so that `state` can store it.
"""
