"""What `import` prints."""

import shlex
import textwrap

from sdmgbs_decomp.cli.case_display import print_case
from sdmgbs_decomp.importing.notes import AGREES, DIFFERS
from sdmgbs_decomp.results.result import Imported


def print_import(imported: Imported) -> None:
    print_case(str(imported.folder))
    print(
        f"\nAt nominal load, the linear model's voltages are within "
        f"{imported.linear_error_pu:.4f} p.u. of OpenDSS's."
    )
    differences = [x.removeprefix(DIFFERS) for x in imported.notes if x.startswith(DIFFERS)]
    if not differences:
        print(textwrap.fill(AGREES, 100))
    for title, lines in (
        ("The case differs from OpenDSS's own solution of the script", differences),
        ("Approximated or left out", [x for x in imported.notes if not x.startswith(DIFFERS)]),
        ("To edit", imported.advice),
    ):
        print(f"\n{title}" if lines else "", end="\n" * bool(lines))
        for line in lines:
            parts = textwrap.wrap(line, 96, break_long_words=False, break_on_hyphens=False)
            print("  - " + "\n    ".join(parts))
    print(
        f"\n{imported.folder / 'README.md'} keeps these notes.\n"
        f"Next: sdmgbs solve {shlex.quote(str(imported.folder))} --time-limit 900"
    )
