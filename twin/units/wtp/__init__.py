"""Water treatment cascade: the rates k12 and k3 from two pH probes.

After Lendek, van Schagen, Babuška, Veersma and De Schutter, "Cascaded parameter estimation for a water
treatment plant using particle filters".
"""
