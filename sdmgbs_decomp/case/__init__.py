"""Frozen, typed input data, and its reading and checking."""
