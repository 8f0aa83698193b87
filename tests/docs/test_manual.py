"""The manual builds, hangs together as plain Markdown too, and can't drift from the code."""

import ast
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import jsvar
from jsvar.data.tables import data_keys
from jsvar.posteriors.fitting import model_keys
from jsvar.runs.spec import OUTPUT_KEYS, SAMPLER_KEYS

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]
SOURCES = sorted((ROOT / "jsvar").rglob("*.py"))


def read(path):
    return path.read_text("utf-8")


def prose(page):
    return re.sub(r"```.*?```", "", read(page), flags=re.DOTALL)


def links(page):
    """The file and the anchor of each."""
    targets = [t.partition("#") for t in re.findall(r"\]\((?!http)([^)\s]+)\)", prose(page))]
    return [((page.parent / file).resolve() if file else page, at) for file, _, at in targets]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    return folder


def test_the_site_typesets_its_equations_and_loads_nothing(site):
    assert '<math xmlns="http://www.w3.org/1998/Math/MathML" display="block">' in read(
        site / "explanation/model.html"
    )
    for page in site.rglob("*.html"):
        html = read(page)
        assert "arithmatex" not in html and not re.search(r"<m[io]>\\\w", html), page
        assert not re.search(r'<(script|link|img)[^>]+(src|href)="(https?:)?//', html), page
        assert str(ROOT) not in html


def test_the_site_has_every_docstring_and_finds_it(site):
    functions, methods = (read(site / f"reference/{name}.html") for name in ("python", "result"))
    for name in {*jsvar.__all__} - {"Result", "Comparison"}:
        assert f'id="{name.lower()}"' in functions
    for name in ["comparison", *(n for n in vars(jsvar.Comparison) if not n.startswith("_"))]:
        assert f'id="{name}"' in read(site / "reference/robustness.html")
    for name in (name for name in vars(jsvar.Result) if not name.startswith("_")):
        assert f'id="{name}"' in methods
    assert ":::" not in functions + methods and methods.count("Examples:") > 25
    assert "<code>random_walk</code>" in functions and "Fixes the future shocks" in methods
    index = json.loads(read(site / "search/search_index.json"))["docs"]
    found = {entry["location"] for entry in index if "driven_by" in entry["text"]}
    assert "reference/result.html#forecast" in found


def test_the_generated_parts_are_up_to_date(script):
    files = script("manual.generated").files()
    assert [path.name for path, text in files.items() if read(path) != text] == [], "scripts/docs"
    listed = re.findall(r"^\| \[?`(\w+)`", files[DOCS / "reference/config.md"], re.MULTILINE)
    assert {*data_keys(), *model_keys(), *SAMPLER_KEYS, *OUTPUT_KEYS} <= {*listed}


def test_every_environment_variable_is_listed():
    used = {name for path in SOURCES for name in re.findall(r'"(JSVAR_\w+)"', read(path))}
    assert used == {*re.findall(r"`(JSVAR_\w+)`", read(DOCS / "reference/commands.md"))}


def texts_in(node):
    """The strings under a node, but for docstrings and errors, with … for what is filled in."""
    if isinstance(node, ast.Raise) or isinstance(node, ast.Expr) and is_text(node.value):
        return []
    if isinstance(node, ast.JoinedStr):
        return ["".join(part.value if is_text(part) else "…" for part in node.values)]
    if is_text(node):
        return [node.value]
    return [text for child in ast.iter_child_nodes(node) for text in texts_in(child)]


def is_text(node):
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def makes_a_warning(node):
    if isinstance(node, ast.Call):
        return re.fullmatch(r"warn|(\w+\.)?warnings\.(warn|append)", ast.unparse(node.func))
    if isinstance(node, ast.Assign | ast.AugAssign):
        return re.match(r"warnings? \+?=", ast.unparse(node))
    return isinstance(node, ast.FunctionDef) and re.search(r"^(_?on|why)_|warning", node.name)


def test_the_page_of_warnings_quotes_the_source_and_misses_none():
    quotes = re.findall(r"\*\*(.+?)\*\*", read(DOCS / "reference/warnings.md"))
    quotes = [[part.strip() for part in quote.split("…")] for quote in quotes]
    trees = {str(path.relative_to(ROOT)): ast.parse(read(path)) for path in SOURCES}

    def quoted(quote, texts):
        return all(any(part in text for text in texts) for part in quote)

    modules = [texts_in(tree) for tree in trees.values()]
    assert [quote for quote in quotes if not any(quoted(quote, m) for m in modules)] == []
    made = {
        f"{name}:{node.lineno}": texts_in(node)
        for name, tree in trees.items()
        for node in ast.walk(tree)
        if makes_a_warning(node) and any(t.count(" ") > 4 for t in texts_in(node))
    }
    assert len(made) > 50
    assert [at for at, texts in made.items() if not any(quoted(q, texts) for q in quotes)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere_in_plain_markdown(page):
    for path, anchor in links(page):
        assert path.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_front_page_asks_each_pages_question_and_every_figure_is_shown():
    front = DOCS / "index.md"
    assert {path for path, _ in links(front)} >= {*DOCS.rglob("*.md")} - {front}
    for page in [*DOCS.glob("how-to/*.md"), *DOCS.glob("explanation/*.md")]:
        title = read(page).splitlines()[0].removeprefix("# ")
        assert title.endswith("?") and f"[{title}]({page.relative_to(DOCS)})" in read(front)
    assert {path for page in PAGES for path, _ in links(page)} >= {*DOCS.glob("figures/*")}


def test_only_the_page_on_upgrading_names_a_past_version():
    users = [page for page in PAGES if page.parent.name != "dev"]
    assert [p.name for p in users if re.search(r"\b0\.[1-9]\d*\.\d+\b", read(p))] == [
        "upgrading.md"
    ]


def test_the_citation_has_this_version():
    assert yaml.safe_load(read(ROOT / "CITATION.cff"))["version"] == jsvar.__version__


def test_the_files_that_pages_and_comments_name_exist():
    for name in ("development", "manual"):
        paths = re.findall(r"`([\w.]+/[\w./-]*)`", prose(DOCS / f"dev/{name}.md"))
        lost = [p for p in paths if not ((ROOT / p).exists() or (ROOT / "jsvar" / p).exists())]
        assert len(paths) > 10 and {*lost} <= {"../shared"}
    files = [*SOURCES, *ROOT.glob("configs/*"), *ROOT.glob("scripts/**/*.py")]
    named = {page for path in files for page in re.findall(r"docs/[\w/-]+\.md", read(path))}
    assert named and [page for page in named if not (ROOT / page).exists()] == []
