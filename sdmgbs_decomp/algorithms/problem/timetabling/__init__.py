"""Switching that is searched for in batches of arrays, without a solver.

A timetable has the step at which each block comes on or goes off, and each switch closes.
"""
