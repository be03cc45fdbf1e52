"""The decomposition methods, which prove the lower bound."""
