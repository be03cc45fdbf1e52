"""Plain NumPy formulas behind the optimisation model."""
