"""Offline work on the column. No tick imports it."""
