"""Offline work on the decanter. No tick imports it."""
