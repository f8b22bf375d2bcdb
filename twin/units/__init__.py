"""The kinds of unit that ship with the product, one package each.

Directly in a package is what runs on every tick: `config` has the keys, `model` the equations, `estimator`
what is learnt, `advisor` the advice, and `twin` joins them. Under `study` is the offline work on that kind:
its fit, simulators and analyses. A tick never imports from there.
"""
