"""The rules that tie the equipment together, one family to a file."""
