"""Studies that are made of several runs."""
