"""Impedance tomography: the complete electrode model, its calibration, and objects in it."""
