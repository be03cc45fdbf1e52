"""The Pyomo model: one file per constraint family, one builder, the scenario creator."""
