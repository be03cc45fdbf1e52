"""Defaults that the public functions and a sweep's file share."""

EVALUATE_GAP = 0.003
SOLVE_GAP = 0.01
LOAD_SPREAD = 0.08
PV_SPREAD = 0.25
