"""Sedimentation column: turbidity that rises and falls with different dynamics.

After Toledo-Zucco, Sbarbaro et al., "Turbidity Control in Sedimentation Columns by Direction Dependent
Models".
"""
