"""The public functions. The package's `__init__` exports them."""
