"""Yeast separator: heavy-phase density under model predictive control.

After the 2009 master's thesis on a continuous yeast separator at Alfa Laval, Tumba.
"""
