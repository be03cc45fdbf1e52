"""What `import` prints."""

import shlex
import textwrap

from sdmgbs_decomp.cli.case_display import print_case
from sdmgbs_decomp.results.result import Imported


def print_import(imported: Imported) -> None:
    print_case(str(imported.folder))
    print(
        f"\nAt nominal load, the linear model's voltages are within "
        f"{imported.linear_error_pu:.4f} p.u. of OpenDSS's."
    )
    for title, lines in (
        ("Approximated or left out", imported.notes),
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
