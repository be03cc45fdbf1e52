"""A whole run, from reading the case to publishing the result."""
