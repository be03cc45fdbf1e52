"""Edits to the files of a run. Each function returns one, to be called with the run's folder."""

import pandas as pd
from support.commands import edit


def change(file, where, **amounts):
    def corrupt(run):
        table = pd.read_csv(run / file)
        rows = table.eval(where)
        assert rows.any()
        for column, amount in amounts.items():
            table.loc[rows, column] += amount
        table.to_csv(run / file, index=False)

    return corrupt


def text(file, old, new):
    return lambda run: edit(run / file, old, new)
