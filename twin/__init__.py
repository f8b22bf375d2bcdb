"""The mathematics, and the description of a plant. It is pure: no I/O, no clock, no global randomness.

A file's place says when it runs, and whose it is:

                    on every tick       offline
    every kind's    core/               identify/
    one kind's      units/<kind>/       units/<kind>/study/

`spec` is the plant file's schema, and `plant` reads one. `kinds` is the register that joins a description to
its mathematics, and `checks` is the suite that every kind passes. What runs on a tick never imports what runs
offline. Start at `core.unit`, which is one tick from readings to advice.
"""
