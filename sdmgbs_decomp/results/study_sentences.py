"""What a study's figures say of the operating rules, on the terminal and in the report."""

_WORTH = {
    "foresight": "Foresight, or knowing when the grid will return,",
    "shedding": "Load shedding, with the cold-load surge given no value with it or without,",
}


def worth_sentences(figures: dict[str, float]) -> list[str]:
    sentences = [
        f"{subject} is worth {figures[rule]:.2f}, or {figures[f'{rule}_low']:.2f} to "
        f"{figures[f'{rule}_high']:.2f} as the gaps leave it."
        for rule, subject in _WORTH.items()
        if rule in figures
    ]
    if list(_WORTH.keys() - figures.keys()) == ["foresight"]:
        sentences.append("Foresight is not valued: every day needs several outage lengths for it.")
    return sentences
