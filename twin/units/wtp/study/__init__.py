"""Offline work on the wtp. No tick imports it."""
