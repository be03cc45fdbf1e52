"""The two-stage problem as programs: the first stage, the subproblems and the objective."""
