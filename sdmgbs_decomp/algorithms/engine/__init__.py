"""The incumbent, the bound and the checkpoints of a run."""
