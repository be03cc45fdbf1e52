"""The pooled relaxation: which blocks the batteries feed, with all batteries taken as one."""
