"""Offline work on the signal. No tick imports it."""
