"""LP and MILP solvers on compiled programs."""
