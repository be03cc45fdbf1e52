"""What `validate` found, in the same words on the terminal and in the report."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from sdmgbs_decomp.case.io.documents import read_json
from sdmgbs_decomp.reporting.benefit import CAVEATS, amounts
from sdmgbs_decomp.results.progress import percent
from sdmgbs_decomp.results.study_folder import Figures

_FEW_REPLICATIONS = 10
_Say = Callable[..., str]


class Findings(NamedTuple):
    benefit: list[str]
    warnings: list[str]
    against: list[str]
    gap: list[str]


def findings(folder: Path) -> Findings:
    study = read_json(folder / "study.json")
    figures, say = study["figures"], partial(amounts, study.get("currency"))
    # Earlier releases gave an interval only on the objective.
    answer = _benefit(study, say) if "mean_benefit" in figures else _objective(figures)
    return Findings(
        [*answer, *_samples(figures)],
        list(_warnings(figures)),
        list(_against(figures, say)) if "mean_advantage" in figures else [],
        list(_gap(study, say)) if "replications" in figures else [],
    )


def _confidence(figures: Figures) -> str:
    return f"at {100 * figures['confidence']:g}% confidence"


def _estimate(figures: Figures, name: str, say: _Say) -> str:
    ends = say(figures[f"{name}_low"], figures[f"{name}_high"])
    return f"{say(figures[name])}, or {ends} {_confidence(figures)}"


def _objective(figures: Figures) -> Iterator[str]:
    estimate = _estimate(figures, "mean_objective", partial(amounts, None))
    yield f"The mean objective on {figures['samples']:,.0f} samples is {estimate}."
    yield f"Better schedules could gain at most {figures['gap']:.2%}."


def _benefit(study: dict[str, Any], say: _Say) -> Iterator[str]:
    figures = study["figures"]
    kind = "net benefit" if study["currency"] else "benefit"
    yield (
        f"On {figures['samples']:,.0f} fresh samples, the plan's {kind} over buying nothing is "
        f"{_estimate(figures, 'mean_benefit', say)}."
    )
    if figures["mean_benefit_high"] < 0:
        yield "So on average the plan costs more than it gains."
    elif figures["mean_benefit_low"] < 0:
        yield "So they do not show that it pays on average. More --samples narrow the interval."
    more = figures["benefit_high"] - figures["benefit"]
    less = figures["benefit"] - figures["benefit_low"]
    if study["cvar_weight"]:
        yield (
            "The interval is without the weight on risk. With it, these samples give a benefit of "
            f"{say(figures['benefit'])}."
        )
    if say(more) != say(0):
        yield f"Better schedules for the plan could add at most {say(more)}."
    if say(less) != say(0):
        yield f"Better schedules for buying nothing could take off at most {say(less)}."
    yield from (CAVEATS[x] for x in study["do_nothing_caveats"])


def _samples(figures: Figures) -> Iterator[str]:
    scenarios = figures.get("scenarios", figures["samples"])
    if (lengths := scenarios / figures["samples"]) != 1:
        yield (
            f"Without foresight a sample is one day with all {lengths:.0f} outage lengths, which "
            f"makes {scenarios:,.0f} scenarios."
        )
    if figures.get("missed_deadline_share") == 0:
        yield "In these samples the plan meets every deadline that the damage allows."


def _warnings(figures: Figures) -> Iterator[str]:
    if share := figures.get("missed_deadline_share"):
        yield (
            f"The plan misses a deadline in {100 * share:.3g} % of the samples; samples.csv says "
            "why. So all figures here are for schedules that are held to no deadline."
        )


def _against(figures: Figures, say: _Say) -> Iterator[str]:
    yield (
        "On the same samples, its advantage over the other plan is "
        f"{_estimate(figures, 'mean_advantage', say)}."
    )
    # Either plan may have better schedules than were found.
    own, other = figures["objective"] - figures["bound"], figures["against_unproven"]
    low, high = figures["mean_advantage_low"], figures["mean_advantage_high"]
    if share := figures.get("against_missed_deadline_share"):
        yield (
            f"The other plan misses a deadline in {100 * share:.3g} % of the samples, and is "
            "valued as if there were none."
        )
    elif figures.get("missed_deadline_share"):
        yield "The other plan meets every deadline that the damage allows."
    elif low > other:
        yield "So this plan is better on average."
    elif high < -own:
        yield "So the other plan is better on average."
    elif low > 0 or high < 0:
        yield "Better schedules could undo that lead. A smaller --gap may settle it."
    else:
        yield "So these samples do not tell the two plans apart."


def _gap(study: dict[str, Any], say: _Say) -> Iterator[str]:
    figures = study["figures"]
    if not (count := figures["replications"]):
        where = "sample" if figures["missed_deadline_share"] else "replication"
        yield (
            f"--replications gives no optimality gap, as the plan misses a deadline in a {where} "
            "and so is no answer to the case. For the gap without deadlines, validate it on a copy "
            "of the case without restore_within_minutes."
        )
        return
    low, high = figures["optimality_gap_low"], figures["optimality_gap_high"]
    risk = " with the weight on risk," * bool(study["cvar_weight"])
    yield (
        f"The best possible plan gains {say(low, high)} more than this one,{risk} "
        f"{_confidence(figures)}. That is the optimality gap, from {count:,.0f} replications of "
        f"{figures['replication_size']:,.0f} further samples each."
    )
    if figures["benefit"] > 0:
        yield f"Its upper end is {percent(high / figures['benefit'])} of the plan's benefit."
    if better := figures.get("better_replication"):
        file = f"runs/replication-{better:.0f}/plan.json"
        yield f"The study's {file} beats this plan by at least the lower end."
    if say(high) != say(low):
        yield _how_to_narrow(figures, say)
    if count < _FEW_REPLICATIONS:
        yield f"With fewer than {_FEW_REPLICATIONS} replications, the confidence is only rough."


def _how_to_narrow(figures: Figures, say: _Say) -> str:
    """By whichever makes up most of the interval: the solves, chance, or the size of the sets."""
    low, mean, high = (figures[f"optimality_gap{end}"] for end in ("_low", "", "_high"))
    unproven = figures["optimality_gap_unproven"]
    chance, rest = high - mean, mean - unproven - low
    if unproven >= max(chance, rest):
        return (
            f"The replications' solves left {say(unproven)} of it unproven. A smaller --gap or a "
            "longer --time-limit may narrow that."
        )
    if chance >= rest:
        return "The replications differ widely, so more --replications narrow it."
    return "A larger --replication-size lowers its upper end, and more --samples raise the lower."
