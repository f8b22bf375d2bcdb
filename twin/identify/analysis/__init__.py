"""Offline analyses that suit any unit: a periodogram, step-test design and the relative gain array."""
