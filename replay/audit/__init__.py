"""Checks on a stored run.

A twin is a pure function of its log, so `recompute` can derive its events again. `verify` holds those against
what is stored, and `compare` sets two runs side by side.
"""
