"""`--plain`: mpi-sppy's own three methods, on the scenario creator's Pyomo models."""
