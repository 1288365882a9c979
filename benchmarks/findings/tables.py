"""The answers as Markdown tables, each under the name of its marker in the manual."""

import re

import numpy as np

from benchmarks.findings import questions as asked
from benchmarks.findings.answers import answer
from benchmarks.findings.cells import BASELINE, FULL, STARTS_FACTOR, Cell, Mean
from benchmarks.findings.questions import CASES, CHANGES, CHANNELS, SERVICES

GROUPS = "groups of 4"
NUMBERS = {case: str(number) for number, case in enumerate(CHANGES, 1)}
CHECKS = {"starts": f"The D-RIS gets {STARTS_FACTOR} times the starts", "seed": "A second seed"}
_K_LABELS = {-np.inf: "None: Rayleigh fading", np.inf: "Infinite: pure line of sight"}


def table(*rows: list[str]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (rows[0], ["---"] * len(rows[0]), *rows[1:]))


def with_tables(page: str, tables: dict[str, str]) -> str:
    def new(found: re.Match) -> str:
        return f"{found[1]}\n\n{tables[found[2]]}" if found[2] in tables else found[0]

    return re.sub(r"(<!-- findings: (.+?) -->)\n(?:\n(?:\|.*\n)+)?", new, page)


def _shown(mean: Mean, digits: int = 2) -> str:
    """Its spaces do not break, so that a narrow column keeps it on one line."""
    return f"{mean.value:z.{digits}f}\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}{mean.interval:.{digits}f}"


def shown(cell: Cell, names: list[str]) -> list[str]:
    """The level, and the gains of these rivals."""
    if cell.is_lost:
        return [f"Target held in {cell.held:.0%} of frames", *["-"] * len(names)]
    return [_shown(cell.level, 1), *(_shown(cell.gains[name]) for name in names)]


def _proven(cell: Cell) -> str:
    """Rounded outwards, so that it still holds."""
    if cell.proven is None:
        return "-"
    low, high = np.floor(100 * cell.proven[0]) / 100, np.ceil(100 * cell.proven[1]) / 100
    return f"{low:z.2f} to {high:z.2f}"


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]


def _against_k(case: str, service: str) -> str:
    rows = (
        [_K_LABELS.get(k_db, f"{k_db} dB"), *shown(answer(asked.street, case, service, k_db), [GROUPS, FULL])]
        for k_db in asked.K_FACTORS_DB
    )
    return table(["K-factor", "D-RIS level", _capital(GROUPS), _capital(FULL)], *rows)


def _headline() -> str:
    rows = (
        [_K_LABELS.get(k_db, f"{k_db} dB")]
        + [f"{answer(asked.street, 'nothing', service, k_db).gains[FULL].value:z.1f}" for service in SERVICES]
        for k_db in asked.K_FACTORS_DB
    )
    return table(["K-factor", *(f"Gain, {service}" for service in SERVICES)], *rows)


def _one_change(service: str, k_db: float) -> str:
    rows = []
    for case in asked.rows_of(service):
        cell, control = answer(asked.street, case, service, k_db), NUMBERS.get(CASES[case][0], "")
        rows.append([f"{NUMBERS[case]}. {CHANGES[case]}", control, *shown(cell, [GROUPS, FULL]), _proven(cell)])
    return table(["Change", "Control", "D-RIS level", _capital(GROUPS), _capital(FULL), "Proven"], *rows)


def _active() -> str:
    rows = ([setting, *shown(answer(asked.active, setting), list(asked.ACTIVE))] for setting in asked.POWER_SETTINGS)
    return table(["Setting", "D-RIS level", *map(_capital, asked.ACTIVE)], *rows)


def _resistance() -> str:
    rows = []
    for channel, k_db in CHANNELS.items():
        for ohm in asked.RESISTANCES_OHM:
            cell = answer(asked.resistance, ohm, k_db)
            levels = {BASELINE: cell.level} | cell.gains
            parts = {name: f" ({nh:g})" for name, nh in cell.inductors_nh.items()}
            rows.append([channel, f"{ohm:g}", *(f"{x.value:z.1f}{parts.get(name, '')}" for name, x in levels.items())])
    return table(["Channel", "R (ohm)", "D-RIS level", *map(_capital, cell.gains)], *rows)


def _inductor() -> str:
    gains = answer(asked.inductor).gains
    networks = list(dict.fromkeys(name.partition(",")[0] for name in gains))
    rows = (
        [f"{nh:g}", *(f"{gains[f'{network}, {nh:g}'].value:z.1f}" for network in networks)] for nh in asked.INDUCTORS_NH
    )
    return table(["L1 (nH)", *map(_capital, networks)], *rows)


def _searched() -> str:
    rows = (
        [f"{NUMBERS[case]}, {service}"]
        + [f"{answer(asked.searched, case, service, k_db):.2f}" for k_db in CHANNELS.values()]
        for case, service in asked.SEARCHED
    )
    return table(["Row", *CHANNELS], *rows)


def measured_cells() -> dict[str, Cell]:
    every = {str(each): answer(each.function, *each.arguments) for each in asked.every_question()}
    return {name: cell for name, cell in every.items() if isinstance(cell, Cell) and not cell.is_lost}


def _checks() -> str:
    cells, rows = measured_cells().values(), []
    for check, words in CHECKS.items():
        turned = sum(len(cell.overturned(check)) for cell in cells)
        shifts = [abs(x.checks[check][name].value - x.gains[name].value) for x in cells for name in x.findings]
        rows.append([words, f"{turned} of {len(shifts)}", f"{np.median(shifts):.2f}", f"{max(shifts):.2f}"])
    return table(["Check", "Findings that change sign", "Median change (dB)", "Largest change (dB)"], *rows)


def every_table() -> dict[str, str]:
    tables = {
        "headline": _headline(),
        "opaque, all users": _against_k("wall", "all users"),
        "active": _active(),
        "resistance": _resistance(),
        "inductor": _inductor(),
        "searched": _searched(),
        "checks": _checks(),
    }
    for service in SERVICES:
        tables[f"scattering, {service}"] = _against_k("nothing", service)
        tables |= {f"{service}, {channel}": _one_change(service, k_db) for channel, k_db in CHANNELS.items()}
    return tables
