"""Decanter centrifuge: τ0 and the operating mode from the conveyor's torque.

After Larsen and Alstrøm, "Online Parameter Estimation for a Centrifugal Decanter System".
"""
