"""Defaults that the public functions and a sweep's file share."""

SOLVE_GAP = 0.01
