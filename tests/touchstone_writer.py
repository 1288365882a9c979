"""Writes Touchstone files straight from the standard's definitions. It shares no code with the reader."""

import numpy as np

UNITS = {"Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}


def impedance_of(scattering):
    """Of S for 50 ohm ports."""
    eye = np.eye(len(scattering))
    return 50 * (eye + scattering) @ np.linalg.inv(eye - scattering)


def scattering_for(z, references, waves="power"):
    """Kurokawa's power waves, Marks and Williams's pseudo-waves, or travelling waves."""
    references = np.asarray(references, complex)
    weights = {
        "power": references.real**-0.5,
        "pseudo": references.real**0.5 / abs(references),
        "traveling": references**-0.5,
    }[waves]
    own = np.diag(references)
    core = (z - (own.conj() if waves == "power" else own)) @ np.linalg.inv(z + own)
    return np.diag(weights) @ core @ np.diag(1 / weights)


def parameters(z, kind, references, is_normalised):
    if kind == "S":
        return scattering_for(z, references)
    z = z / np.sqrt(np.outer(references, references)) if is_normalised else z
    if kind in "ZY":
        return z if kind == "Z" else np.linalg.inv(z)
    h = np.array([[np.linalg.det(z), z[0, 1]], [-z[1, 0], 1]]) / z[1, 1]
    return h if kind == "H" else np.linalg.inv(h)


def pair(value, form):
    if form == "RI":
        return f"{value.real:.16e} {value.imag:.16e}"
    size = abs(value) if form == "MA" else 20 * np.log10(abs(value))
    return f"{size:.16e} {np.angle(value, deg=True):.16e}"


def data_lines(frequency, matrix, form="RI", layout="Full", order="21_12"):
    """A row begins a line, and a line holds at most four pairs. A two-port takes one line."""
    ports = len(matrix)
    matrix = matrix.T if (ports, layout, order) == (2, "Full", "21_12") else matrix
    rows = [{"Full": row, "Lower": row[: n + 1], "Upper": row[n:]}[layout] for n, row in enumerate(matrix)]
    rows = [np.concatenate(rows)] if ports == 2 else rows
    lines = [" ".join(pair(x, form) for x in row[n : n + 4]) for row in rows for n in range(0, len(row), 4)]
    return [f"{frequency:.16g} {lines[0]}", *lines[1:]]


def touchstone(hertz, matrices, version="1.0", kind="S", form="RI", unit="GHz", references=None, **more):
    """The text for S at 50 ohm, [frequencies, ports, ports]. `more` may hold layout, order, shuffle and has_noise."""
    ports, layout, order = len(matrices[0]), more.get("layout", "Full"), more.get("order", "21_12")
    references, is_old = references or [50] * ports, version < "2"
    listed = " ".join(map(str, references))
    options = [unit, kind, form, f"R {listed if version == '1.1' else references[0] if is_old else 50}"]
    lines = ["! A test network", "# " + " ".join(options[n] for n in more.get("shuffle", range(4)))]
    if not is_old:
        lines = [f"[Version] {version}", *lines, f"[Number of Ports] {ports}"]
        lines += [f"[Two-Port Data Order] {order}"] * (ports == 2)
        lines += [f"[Number of Frequencies] {len(hertz)}", "[Reference]", *listed.split(), f"[Matrix Format] {layout}"]
        lines += ["[Begin Information]", "[Manufacturer] 1 2 3", "[End Information]", "[Network Data]"]
    for frequency, scattering in zip(hertz, matrices, strict=True):
        matrix = parameters(impedance_of(scattering), kind, references, is_old)
        lines += data_lines(frequency / UNITS[unit], matrix, form, layout, order)
    if more.get("has_noise") and ports == 2:
        lines += ["[Noise Data]"] * (not is_old) + [
            f"{frequency / UNITS[unit]} 0.7 0.64 69 0.38" for frequency in hertz
        ]
    return "\n".join([*lines, *["[End]"] * (not is_old), ""])
