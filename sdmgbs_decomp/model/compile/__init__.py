"""From Pyomo models to the arrays that a solver takes."""
