"""Measures the findings, and writes their tables and their picture into the manual.

Each table replaces the one under its marker, such as `<!-- findings: headline -->`. Read the sentences beside a table
again whenever it changes. The command fails if a check turns the sign of a finding.
"""

import argparse
import sys

from benchmarks.findings.answers import answer_all
from benchmarks.findings.picture import save_picture
from benchmarks.findings.questions import every_question
from benchmarks.findings.tables import CHECKS, every_table, measured_cells, with_tables
from tests.scenes import ROOT

PAGES = ("README.md", "docs/findings.md", "docs/hardware.md")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.findings", description=__doc__)
    parser.add_argument("--workers", type=int, help="by default, one for each core")
    parser.add_argument("--resume", action="store_true", help="keep earlier answers, if the code has not changed")
    arguments = parser.parse_args()
    answer_all(every_question(), arguments.workers, arguments.resume)

    tables = every_table()
    for page in (ROOT / page for page in PAGES):
        page.write_text(with_tables(page.read_text("utf-8"), tables), "utf-8")
    save_picture(ROOT / "results/reference/findings.png")

    overturned = [
        f"{question}: the gain of {name} changes its sign in the check '{check}'."
        for question, cell in measured_cells().items()
        for check in CHECKS
        for name in cell.overturned(check)
    ]
    sys.exit("\n".join(overturned) or None)


if __name__ == "__main__":
    main()
