"""Switching without load shedding, searched for in batches of arrays and without a solver.

Nothing goes off again, so a schedule's switching is a timetable: one step for each switch.
"""
