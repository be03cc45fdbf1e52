def pytest_make_parametrize_id(val, argname):
    """So that `tests/repeats.txt` can be read."""
    if argname != "operation":
        return None
    names = {"load_shedding": "shedding", "knows_outage_length": "blind"}
    return "+".join(names[key] for key in val) or "paper"
