"""Batches of runs over a grid of settings, here or through SLURM."""
