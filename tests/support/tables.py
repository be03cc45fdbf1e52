"""Editing a case's tables as a spreadsheet would, and hearing what the reader says."""

import pandas as pd
import pytest

from sdmgbs_decomp import errors


@pytest.fixture
def said(monkeypatch):
    """The warnings of this test, whatever earlier ones have drawn."""
    heard = []
    monkeypatch.setattr(errors, "said", set())
    monkeypatch.setattr(errors, "tell", heard.append)
    return heard


def change(path, how, **options):
    how(pd.read_csv(path)).to_csv(path, index=False, **options)


def as_workbook(path):
    pd.read_csv(path).to_excel(path.with_suffix(".xlsx"), index=False)
    path.unlink()


def mark_out(path, *names):
    change(path, lambda x: x.assign(in_service=x.iloc[:, 0].map(dict.fromkeys(names, "no"))))


def numbers(case):
    """All that the tables say, rounded past what a change of unit can disturb."""
    feeder = case.feeder
    arrays = {
        **{name: x.impedance_ohm for name, x in (feeder.lines | feeder.switches).items()},
        **{f"load {bus}": load.drawn_mva for bus, load in feeder.loads.items()},
        **{f"pv {bus}": mw for bus, mw in feeder.pv_mw.items()},
        **{name: s.probability * (s.load_pu + 1j * s.pv_pu) for name, s in case.scenarios.items()},
    }
    limits = [line.limit_mw for line in feeder.lines.values()]
    return {name: x.round(10).tolist() for name, x in arrays.items()}, limits, feeder.buses
