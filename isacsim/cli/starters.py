"""`--new`: the tutorials and the shipped scenarios, as files to start from."""

import ast
import contextlib
import difflib
from pathlib import Path

from isacsim.base.errors import InputError, OutputError
from isacsim.cli.tutorials import TUTORIALS, as_program


def _folder(in_checkout: str) -> Path:
    """A wheel holds it inside the package, and a checkout beside it."""
    package = Path(__file__).resolve().parents[1]
    in_wheel = package / Path(in_checkout).name
    return in_wheel if in_wheel.is_dir() else package.parent / in_checkout


def _shipped() -> dict[str, str]:
    """Each file's text by its stem."""
    pages, scenarios = _folder("docs/tutorials"), sorted(_folder("scenarios").glob("*.py"))
    tutorials = {name: as_program((pages / f"{name}.md").read_text("utf-8")) for name in TUTORIALS}
    return tutorials | {path.stem: path.read_text("utf-8") for path in scenarios}


def _imports(source: str, files: dict[str, str]) -> list[str]:
    """The other shipped files that one needs."""
    nodes = ast.walk(ast.parse(source))
    return [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module in files]


def _offered(files: dict[str, str]) -> list[str]:
    helpers = {name for source in files.values() for name in _imports(source, files)}
    return [name for name in files if name not in helpers]


def listing() -> str:
    """A line for each tutorial and each scenario."""
    files = _shipped()
    width = max(map(len, files))
    about = {name: (ast.get_docstring(ast.parse(files[name])) or "").partition("\n")[0] for name in _offered(files)}
    lines = [f"{name:{width}}  {text}" for name, text in about.items()]
    return "\n".join([*lines, "", "isacsim --new NAME writes one into this folder."])


def _create(path: Path, text: str) -> None:
    """Whole or not at all, and never in place of anything."""
    try:
        file = path.open("x", encoding="utf-8")
        try:
            with file:
                file.write(text)
        except OSError:
            with contextlib.suppress(OSError):
                path.unlink()
            raise
    except FileExistsError:
        raise OutputError(f"{path} already exists, and is left as it is: rename it, or use another folder.") from None
    except OSError as error:
        raise OutputError(f"Cannot write {path} ({error.strerror}): use another folder.") from error


def write_starter(typed: str) -> str:
    """Write a scenario into the current folder, with any file that it imports, and say what to do next."""
    files = _shipped()
    name = Path(typed.strip()).name.lower().removesuffix(".py").replace("-", "_")
    if name not in (offered := _offered(files)):
        near = difflib.get_close_matches(name, offered) or [each for each in offered if name in each]
        choices = f"did you mean {' or '.join(near)}?" if near else f"the names are {', '.join(offered)}."
        raise InputError(f"There is no scenario {typed!r}: {choices}")
    _create(path := Path(f"{name}.py"), files[name])
    is_program = name in TUTORIALS or "__main__" in files[name]
    lines = [f"Wrote {path}. Run it with: {'python' if is_program else 'isacsim'} {path}"]
    for helper in _imports(files[name], files):
        if (own := Path(f"{helper}.py")).exists():
            lines.append(f"It imports {own}, which is already here and is left as it is.")
        else:
            _create(own, files[helper])
            lines.append(f"Wrote {own}, which it imports.")
    return "\n".join(lines)
