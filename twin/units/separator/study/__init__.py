"""Offline work on the separator. No tick imports it."""
