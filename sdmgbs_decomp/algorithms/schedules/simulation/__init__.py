"""A compiled simulator of a restoration, and a local search on it. They only propose."""
