"""What the simulated plants of all kinds share.

`scenario` gives upsets a timetable, and is the protocol of the simulators that share the equations of their
twin. `unlike` is the protocol of the plants that don't.
"""
