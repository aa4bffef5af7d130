"""Idealised treatments, for research into the model. They are not calibrated to any patient or drug.

A treatment "on day n" acts at the start of the step from day n, so the saved day n is from just before it.
"""
