"""Arguments in, messages out. Nothing heavy is imported until the arguments are known to be good."""

import argparse
import io
import sys
import traceback
import warnings
from collections.abc import Sequence
from pathlib import Path

from isacsim.errors import IsacsimError
from isacsim.version import __version__


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="isacsim",
        allow_abbrev=False,
        description="Compare no RIS, D-RIS and BD-RIS for integrated sensing and communications.",
        epilog="A scenario file is Python and runs as such: run only files that you trust.",
    )
    parser.add_argument("file", type=Path, metavar="FILE", help="a Python file that defines `scenario`")
    parser.add_argument("--out", type=Path, metavar="DIR", help="output folder (default: results/<file stem>)")
    parser.add_argument("--frames", type=int, metavar="N", help="frames in each trial")
    parser.add_argument("--trials", type=int, metavar="N", help="independent random draws")
    parser.add_argument("--seed", type=int, metavar="N", help="seed of the draws")
    parser.add_argument("--device", default="cpu", metavar="D", help="cpu (default), cuda or cuda:N")
    parser.add_argument("--debug", action="store_true", help="show the traceback of an error")
    parser.add_argument("--version", action="version", version=f"isacsim {__version__}")
    return parser


def _run(arguments: argparse.Namespace) -> None:
    import dataclasses

    from isacsim.engine.files import build, load_scenario_file
    from isacsim.engine.simulate import simulate
    from isacsim.report.folder import claimed
    from isacsim.report.publish import publish
    from isacsim.tensors import resolve_device

    file = load_scenario_file(arguments.file)
    overrides = {n: getattr(arguments, n) for n in ("frames", "trials", "seed") if getattr(arguments, n) is not None}
    scenario = dataclasses.replace(build(file), **overrides)
    folder = arguments.out or Path("results") / arguments.file.stem
    resolve_device(arguments.device)
    with claimed(folder):
        result = simulate(scenario, arguments.device, progress=True)
        result.attrs["source"] = file.source
        print(publish(result, folder))
    print(f"Wrote {folder}")


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"isacsim: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line. The exit status is 2 for a mistake that the user can mend, and 130 after Ctrl-C."""
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            _run(arguments)
    except IsacsimError as error:
        if arguments.debug:
            traceback.print_exc()
        print(f"isacsim: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("isacsim: interrupted.", file=sys.stderr)
        return 130
    return 0
