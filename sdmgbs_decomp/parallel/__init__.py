"""MPI ranks: starting them, sharing work among them, and stopping them."""
