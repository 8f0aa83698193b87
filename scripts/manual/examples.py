"""Follow a page as its reader would: write its files, run its code, and see what it prints.

docs/dev/manual.md says what is done with each kind of block.
"""

import contextlib
import io
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import tomllib
import warnings
from pathlib import Path
from typing import Any

import tomli_w
from PIL import Image

import jsvar
from jsvar import cli
from jsvar.data.tables import read_table
from manual import DOCS, ROOT

FENCE = re.compile(r'^```(\w*)(?: title="([^"]+)")?\n(.*?)^```\n', re.MULTILINE | re.DOTALL)
DOWNLOADS = (
    "GDPC1.csv",
    "CPIAUCSL.csv",
    "UNRATE.csv",
    "FEDFUNDS.csv",
    "fred_md.csv",
    "fred_qd.csv",
)
_NOT_RUN = re.compile(r"<!-- not run: .+ -->\s*$")
_NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?")
_DOTS_AN_INCH = 130  # of a figure in the manual


class Reader:
    """Someone in a folder with the bundled example, `configs`, and the downloads if given."""

    def __init__(self, data: Path | None) -> None:
        self.names: dict[str, Any] = {}
        self.printed = ""
        self.warnings: list[str] = []
        self.shown: list[tuple[str, str]] = []  # each text block, with what was printed before it
        shutil.copytree(ROOT / "configs", "configs")
        if data is not None:
            shutil.copytree(data, "data")
            for name in DOWNLOADS:
                shutil.copy(data / name, name)
        with contextlib.redirect_stdout(io.StringIO()):
            cli.main(["init"])

    def follow(self, page: Path) -> None:
        text = page.read_text("utf-8")
        assert len(FENCE.findall(text)) * 2 == text.count("```"), "a block can't be read"
        for block in FENCE.finditer(text):
            language, title, code = block.groups()
            output = io.StringIO()
            with contextlib.redirect_stdout(output), warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                if title:
                    _write(Path(title), code)
                elif _NOT_RUN.search(text[: block.start()]):
                    _look_over(language, code)
                else:
                    getattr(self, f"_{language}")(code)
            told = [str(each.message) for each in caught if issubclass(each.category, UserWarning)]
            self.warnings += [
                *told,
                *re.findall(r"(?s)Warning: (.*?)(?:\n\n|$)", output.getvalue()),
            ]
            self.printed += output.getvalue() + "".join(f"Warning: {each}\n" for each in told)

    def _python(self, code: str) -> None:
        exec(code, self.names)

    def _text(self, code: str) -> None:
        self.shown.append((code, self.printed))
        self.printed = ""

    def _sh(self, code: str) -> None:
        for line in code.splitlines():
            program, *arguments = shlex.split(line, comments=True)
            if program == "python":
                subprocess.run([sys.executable, *arguments], check=True)
                continue
            with contextlib.redirect_stderr(said := io.StringIO()):
                status = cli.main(arguments)
            wanted = re.search(r"# .*status (\d)", line)
            assert (program, status) == ("jsvar", int(wanted[1]) if wanted else 0), said.getvalue()
            print(said.getvalue() * (status == 2), end="")

    def _r(self, code: str) -> None:
        if shutil.which("Rscript"):
            subprocess.run(["Rscript", "-e", code], check=True)

    def _toml(self, code: str) -> None:
        """An edit of model.toml, or a [data] section that names other files."""
        edit, config = tomllib.loads(code), tomllib.loads(Path("model.toml").read_text("utf-8"))
        if "path" in edit.get("data", {}):
            assert len(edit) == 1 and len(read_table(edit["data"], Path()).frame)
            return
        for name, keys in edit.items():
            config[name] = keys if name == "shocks" else config.get(name, {}) | keys
        Path("model.toml").write_text(tomli_w.dumps(config), "utf-8")
        jsvar.check("model.toml")


def _write(path: Path, text: str) -> None:
    """Or, for one of the project's configs, confirm that the text is a part of it."""

    def within(part: object, whole: Any) -> bool:
        if isinstance(part, dict):
            return all(key in whole and within(value, whole[key]) for key, value in part.items())
        return part == whole

    if path.parts[0] == "configs":
        assert within(tomllib.loads(text), tomllib.loads(path.read_text("utf-8"))), text
    else:
        path.write_text(text, "utf-8")


def _look_over(language: str, code: str) -> None:
    """For commands that can't be run here: their files and flags must exist."""
    assert language == "sh"
    for line in code.splitlines():
        words = shlex.split(line, comments=True)
        files = [ROOT / word for word in words if word.startswith(("scripts/", "configs/", ".ci/"))]
        assert all(path.exists() for path in files), line
        if "jsvar" in words:
            cli.build_parser().parse_args(words[words.index("jsvar") + 1 :])
        elif "sbatch" in words:
            command = "study" if "study" in files[0].name else "run"
            cli.build_parser().parse_args([command, *words[2:]])
        elif files:
            sources = "".join(path.read_text("utf-8") for path in (ROOT / "scripts").rglob("*.py"))
            assert all(f'"{word}"' in sources for word in words if word.startswith("--")), line


def differences(shown: str, printed: str) -> list[str]:
    """The lines of a text block that weren't printed, with numbers near their own."""

    def value(text: str) -> float:
        return float(text.replace(",", ""))

    def was_printed(line: str) -> bool:
        pattern = f"({_NUMBER.pattern})".join(map(re.escape, _NUMBER.split(line)))
        wanted = [value(each) for each in _NUMBER.findall(line)]
        return any(
            all(
                abs(value(found) - number) <= 0.1 * abs(number) + 0.03
                for found, number in zip(match.groups(), wanted, strict=True)
            )
            for match in re.finditer(rf"(?<!\S)(?={pattern})", printed)
        )

    printed = " ".join(printed.split())
    lines = [" ".join(line.split()) for line in shown.splitlines()]
    return [line for line in lines if line not in ("", "...") and not was_printed(line)]


def redraw(page: Path, data: Path) -> None:
    """Keep the figures that the page both saves and shows, and print what it should now show."""
    names = re.findall(r"figures/([\w-]+\.png)\)", page.read_text("utf-8"))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        reader = Reader(data if data.is_dir() else None)
        reader.follow(page)
        for path in filter(Path.exists, map(Path, names)):
            image = Image.open(path)
            factor = _DOTS_AN_INCH / image.info["dpi"][0]
            image = image.convert("RGB").resize([round(factor * side) for side in image.size])
            image.quantize(256, Image.Quantize.MAXCOVERAGE).save(
                DOCS / "figures" / path.name, optimize=True
            )
    for shown, printed in reader.shown:
        if differences(shown, printed) or not shown.strip():
            print(f"{page.relative_to(ROOT)} now prints:\n{printed}")
