"""Offline analyses of the separator.

filters       which filter removes a ripple, and at what delay
interaction   the relative gains of the two flows
rig           a simulated separator to try controllers on
cascade       the thesis's PID controllers
batch         the MPC against the cascade, over a batch
robustness    the MPC's stability on plants that differ from its model
sizing        Stokes' law, the equivalent area and KQ
balance       the white-box balance of yeast
"""
