"""The pooled relaxation: which blocks the islands hold, with all batteries taken as one."""
