"""Replay of schedules against the rules. Imports neither `model` nor `physics`."""
