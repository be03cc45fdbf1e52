"""A variable that is on or off at each step, and the steps at which it changes.

By the paper's rules, what is on stays on, so coming on is a difference of two values. With load
shedding it is a variable of its own, named after the first with `_rises`.
"""

from typing import Any

import pyomo.environ as pyo

from sdmgbs_decomp.model.inputs import AT_THE_END, LASTING, Block, Expr, Inputs


class OnOff:
    """Its methods take the variable's index, which ends in the step."""

    def __init__(self, m: Block, name: str) -> None:
        self.on, self._rises = m.component(name), m.component(f"{name}_rises")

    def before(self, *index: Any) -> Expr:
        return self.on[*index[:-1], index[-1] - 1] if index[-1] else 0

    def rises(self, *index: Any) -> Expr:
        return self.on[index] - self.before(*index) if self._rises is None else self._rises[index]

    def stays(self, *index: Any) -> Expr:
        """On at this step and at the one before."""
        if self._rises is None or not index[-1]:
            return self.before(*index)
        return self.on[index] - self._rises[index]

    def falls(self, *index: Any) -> Expr:
        if self._rises is None or not index[-1]:
            return 0
        return self.before(*index) - self.stays(*index)


def add_rises(m: Block, data: Inputs, name: str, keys: list[Any]) -> OnOff:
    """For a case with load shedding."""
    on, rises = m.component(name), pyo.Var(keys, data.steps, bounds=(0, 1), doc=LASTING)
    m.add_component(f"{name}_rises", rises)

    def rule(_: Block, side: int, *index: Any) -> Expr:
        before = on[*index[:-1], index[-1] - 1] if index[-1] else 0
        if side:
            return rises[index] <= (on[index] if side == 1 else 1 - before)
        return rises[index] >= on[index] - before

    m.add_component(f"{name}_comes_on", pyo.Constraint(range(3), keys, data.steps, rule=rule))
    return OnOff(m, name)


def add_history(m: Block, data: Inputs, name: str, keys: list[str], rule_name: str) -> None:
    """It stays on once it is; or with load shedding, goes off no more often than is allowed."""
    on = m.component(name)
    if data.case.sheds:
        add_rises(m, data, name, keys)
        limit_interruptions(m, data, name, {key: [(name, key)] for key in keys})
    else:
        stays = pyo.Constraint(keys, data.steps[1:], rule=lambda _, x, t: on[x, t] >= on[x, t - 1])
        m.add_component(rule_name, stays)


def limit_interruptions(
    m: Block, data: Inputs, name: str, parts: dict[str, list[tuple[str, ...]]]
) -> None:
    """Each element is on while one of its parts is. A part is a variable's name and a key."""

    def rule(_: Block, element: str, last: int) -> Expr:
        falls = pyo.quicksum(
            OnOff(m, variable).falls(*key, t)
            for variable, *key in parts[element]
            for t in range(1, last + 1)
        )
        allowed = data.case.settings.operation.max_interruptions
        return falls <= allowed if last and parts[element] else pyo.Constraint.Skip

    limit = pyo.Constraint(list(parts), data.last_steps, rule=rule, doc=AT_THE_END)
    m.add_component(f"{name}_interruptions", limit)
