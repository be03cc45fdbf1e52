"""The OpenDSS figures of docs/performance.md: import, then solve without and with --ac.

python benchmarks/feeders.py MASTER.dss GAP SECONDS
"""

import shutil
import sys
import time

from run import OUT, measure

import sdmgbs_decomp as sdmgbs

if __name__ == "__main__":
    master, gap, seconds = sys.argv[1:]
    shutil.rmtree(case := OUT / "imported", ignore_errors=True)
    began = time.monotonic()
    imported = sdmgbs.import_opendss(master, case)
    print(f"import {time.monotonic() - began:.1f} s, error {imported.linear_error_pu:.4f} p.u.")
    print(sdmgbs.inspect(case))
    for flags in ([], ["--ac"]):
        row = measure(2, "solve", case, "--gap", gap, "--time-limit", seconds, *flags)
        print(*flags, row)
        if "objective" not in row:
            continue
        began = time.monotonic()
        checked = sdmgbs.verify(OUT / "run", ac=True)
        print(f"verify --ac {time.monotonic() - began:.1f} s", checked.ac, *checked.violations[:3])
