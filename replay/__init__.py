"""Past days through the same twins as live ones.

    historian   reads exports into samples, in time order
    feed        makes measurement records of those, with the `journal` among them, and keeps a `bookmark`
    pacing      lets them out at the chosen speed
    workers     run the twins meanwhile, on every core

`session` is one replay from start to end. The records depend on the samples alone, so any speed and any
number of workers give the same events. `audit` recomputes and compares stored runs. `fit_data` turns a
history into the record for a fit. `closed_loop` tries a twin beside a simulated plant, and `simulation` and
`realistic` make the exports that stand in for a real one.
"""
