"""Scenario sets: days drawn at random or taken from measurements, and then clustered."""
