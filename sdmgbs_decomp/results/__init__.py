"""Schedules and the run folder, written and read."""
