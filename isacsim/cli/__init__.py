"""Arguments in, messages out. Nothing heavy is imported until the arguments are known to be good."""

import argparse
import contextlib
import gc
import io
import logging
import re
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from isacsim.base.errors import IsacsimError, OutputError, short_memory_errors
from isacsim.base.version import __version__
from isacsim.cli.starters import listing, write_starter


def _whole(text: str) -> int:
    """Also as 60.0 or 1e3."""
    with contextlib.suppress(ValueError):
        return int(text)
    with contextlib.suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise argparse.ArgumentTypeError(f"invalid whole number: {text!r}")


def _band(text: str) -> tuple[float, int]:
    with contextlib.suppress(ValueError):
        bandwidth, subcarriers = text.split(",")
        return float(bandwidth), _whole(subcarriers)
    raise argparse.ArgumentTypeError(
        f"write the bandwidth in Hz and the number of subcarriers, as in 100e6,256, not {text!r}"
    )


def _with_lower_case_flags(words: Sequence[str]) -> list[str]:
    return [re.sub(r"^--[\w-]+", lambda flag: flag[0].lower(), word) for word in words]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="isacsim",
        allow_abbrev=False,
        description="Compare no RIS, D-RIS and BD-RIS for integrated sensing and communications.",
        epilog="A scenario file is Python and runs as such: run only files that you trust.",
    )
    add = parser.add_argument
    add(
        "files",
        nargs="*",
        type=Path,
        metavar="FILE",
        help="a Python file that defines `scenario`, a file of channels, or a saved result; several are compared, "
        "but files that hold the links between them are read together",
    )
    add("--new", nargs="?", const="", metavar="NAME", help="write a tutorial or a scenario here; alone, list them")
    add("--out", type=Path, metavar="DIR", help="output folder (default: results/<file stem>, or results/comparison)")
    add("--debug", action="store_true", help="show the solver's plans, and the traceback of an error")
    add("--version", action="version", version=f"isacsim {__version__}")

    add = parser.add_argument_group("what to run").add_argument
    add("--frames", type=_whole, metavar="N", help="frames in each trial")
    add("--trials", type=_whole, metavar="N", help="independent random draws")
    add("--seed", type=_whole, metavar="N", help="seed of the draws")
    add("--set", action="append", metavar="NAME=VALUE", help="set an argument of the scenario function")
    add(
        "--sweep",
        action="append",
        metavar="NAME=VALUES",
        help="sweep one: V1,V2,... or lin:FIRST:LAST:COUNT or log:FIRST:LAST:COUNT",
    )
    add("--designs", action="append", metavar="[NAME=]FILE", help="score your own designs as one more deployment")
    add("--certify", action="store_const", const=True, help="prove how far each design can be from the best one")
    add("--coverage", action="store_const", const=True, help="map the best SNRs over the ground")
    add("--beam-pattern", type=_whole, metavar="FRAME", help="draw each surface's beam pattern in this frame")
    add(
        "--export",
        type=str.lower,
        choices=("mat", "npz"),
        help="also write the channels, scattering matrices and precoders",
    )

    add = parser.add_argument_group(
        "for a file of channels", "Realisations are trials, unless --frames groups them."
    ).add_argument
    add("--map", action="append", metavar="FIELD=NAME", help="the variable of a link; NAME:T or NAME:H transposes it")
    add("--axes", action="append", metavar="FIELD=AXES", help="each stored axis of a link: realisations,elements,parts")
    add("--gain-db", action="append", metavar="FIELD=X", help="amplify a link: a number, a variable, or -LOSS")
    add("--power-dbm", type=float, metavar="X", help="power budget (default: the file's power_w, or 30)")
    add("--noise-dbm", type=float, metavar="X", help="noise at the users and the radar (default: the file's, or -100)")
    add("--noise-figure-db", type=float, metavar="X", help="in place of --noise-dbm, for a band: noise above k T B")
    add("--user-antennas", type=_whole, metavar="N", help="adjacent rows of each user (default: the file's, or 1)")
    add("--carrier-hz", type=float, metavar="X", help="the carrier, at which a Touchstone file is read")
    add("--band", type=_band, metavar="HZ,N", help="bandwidth and number of subcarriers, such as 100e6,256")
    add("--ports", action="append", metavar="ROLE=PORTS", help="of a Touchstone file: antennas=1-4, elements=5-20, ...")
    add(
        "--coupling-as",
        type=str.lower,
        choices=("scattering", "impedance", "admittance"),
        help="what ris_ris holds: scattering parameters (default), ohms or siemens",
    )
    add(
        "--realisation-axis",
        type=str.lower,
        choices=("first", "last"),
        help="default: last from MATLAB and Octave, else first",
    )

    add = parser.add_argument_group("where to run it").add_argument
    add("--device", default="cpu", metavar="D", help="cpu (default), cuda or cuda:N")
    add("--workers", type=_whole, metavar="N", help="local single-threaded processes")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, such as tcp://127.0.0.1:8786")
    add("--chunk", type=_whole, metavar="N", help="frames designed at once; it sets the working memory")
    return parser


def _arguments(words: Sequence[str]) -> argparse.Namespace:
    parser = _parser()
    arguments = parser.parse_intermixed_args(_with_lower_case_flags(words))
    if arguments.new is None and not arguments.files:
        parser.error("give a FILE to run, or start one with --new")
    others = (name for name, value in vars(arguments).items() if value not in ([], parser.get_default(name)))
    if arguments.new is not None and set(others) - {"new", "debug"}:
        parser.error("--new takes one name and nothing else: run the file afterwards")
    return arguments


def _answer(arguments: argparse.Namespace) -> str:
    if arguments.new is not None:
        return write_starter(arguments.new) if arguments.new else listing()
    with _kept_for_good() if "isacsim.cli.commands" not in sys.modules else contextlib.nullcontext():
        from isacsim.cli.commands import run

    with _with_rare_full_collections(), warnings.catch_warnings():
        warnings.showwarning = _show_warning
        return run(arguments, _print)


@contextlib.contextmanager
def _kept_for_good() -> Iterator[None]:
    """Spare what is imported here from the garbage collector, which would go through it again and again."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextlib.contextmanager
def _with_rare_full_collections() -> Iterator[None]:
    """Numba and the figures load later, and a full collection goes through them too. Young garbage goes as usual."""
    young, middle, old = gc.get_threshold()
    gc.set_threshold(young, middle, 10 * old)
    try:
        yield
    finally:
        gc.set_threshold(young, middle, old)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"isacsim: warning: {message}", file=sys.stderr)


def _print(text: str) -> None:
    try:
        print(text, flush=True)
    except OSError as error:
        # Python would flush the same text again as it exits.
        sys.stdout = None
        raise OutputError(f"Cannot print ({error.strerror}). Any results are written.") from error


def _without_repeated_plans() -> Callable[[logging.LogRecord], bool]:
    """The solver logs its plan for every batch."""
    seen: set[str] = set()

    def is_shown(record: logging.LogRecord) -> bool:
        is_repeat = record.levelno == logging.DEBUG and record.getMessage() in seen
        seen.add(record.getMessage())
        return not is_repeat

    return is_shown


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line. The exit status is 2 for a mistake that the user can mend, and 130 after Ctrl-C."""
    arguments = _arguments(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    log, notices = logging.getLogger("isacsim"), logging.StreamHandler()
    notices.addFilter(_without_repeated_plans())
    notices.setFormatter(logging.Formatter("isacsim: %(message)s"))
    log.addHandler(notices)
    log.setLevel(logging.DEBUG if arguments.debug else logging.INFO)
    try:
        with short_memory_errors():
            _print(_answer(arguments))
    except IsacsimError as error:
        if arguments.debug:
            traceback.print_exc()
        print(f"isacsim: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("isacsim: interrupted. Finished work is kept, and the same command carries on.", file=sys.stderr)
        return 130
    finally:
        log.removeHandler(notices)
    return 0
