"""Each control changes what it should in the config's text, and nothing else."""

import contextlib
import difflib
import random
import re
import tomllib
from importlib import resources
from pathlib import Path

import pytest

from jsvar import InputError
from jsvar.app.edits import FIELDS, Context, edited
from jsvar.app.reading import Reading, controls
from jsvar.app.rewriting import rewritten

EXAMPLE = (resources.files("jsvar") / "example" / "model.toml").read_text()
CONTEXT = Context(tuple(tomllib.loads(EXAMPLE)["data"]["variables"]))
CONFIGS = Path(__file__).parents[2] / "configs"


def after(text, edit, /, context=CONTEXT, **arguments):
    return rewritten(text, edited(tomllib.loads(text), context, edit, arguments)[0])


def changes(text, edit, /, **arguments):
    lines = difflib.ndiff(text.splitlines(), after(text, edit, **arguments).splitlines())
    return [" ".join(line.split()) for line in lines if line[0] in "+-"]


@pytest.mark.parametrize(
    ("edit", "arguments", "lines"),
    [
        (
            "sign",
            {"shock": "supply", "variable": "prices", "sign": "+", "horizons": "0-2"},
            [
                '- supply = ["gdp, consumption > 0", "prices < 0"]',
                '+ supply = ["gdp, consumption > 0", "prices > 0 at 0..2"]',
            ],
        ),
        (
            "key",
            {"place": "data.end", "text": ""},
            ['- end = "2007Q4" # optional, as is start', "+ # optional, as is start"],
        ),
        ("key", {"place": "data.start", "text": "1984Q1"}, ['+ start = "1984Q1"']),
        ("key", {"place": "model.stable", "text": "true"}, ["+ stable = true"]),
        ("key", {"place": "sampler.seed", "text": "7"}, ["- seed = 0", "+ seed = 7"]),
        ("add", {"kind": "shock", "name": "oil price"}, ['+ "oil price" = []']),
        ("add", {"kind": "variable", "name": "pop"}, ['+ pop = "pop"']),
        (
            "move_up",
            {"name": "unemployment"},
            ['+ unemployment = "unemp"', '- unemployment = "unemp"'],
        ),
    ],
)
def test_an_edit_touches_only_its_own_lines(edit, arguments, lines):
    assert changes(EXAMPLE, edit, **arguments) == lines


def test_a_prior_drops_the_keys_that_it_refuses_and_says_so():
    config, note = edited(
        tomllib.loads(EXAMPLE), CONTEXT, "key", {"place": "model.prior", "text": "flat"}
    )
    assert config["model"] == {"lags": 4, "prior": "flat"} and "covariance, random_walk" in note


def test_comments_within_a_list_stay():
    text = '[shocks]\na = [\n  "gdp > 0",  # Uhlig\n  # and\n  "prices < 0",  # Sims\n]\n'
    cell = {"shock": "a", "variable": "gdp", "horizons": ""}
    assert after(text, "sign", sign="-", **cell) == text.replace("gdp >", "gdp <")
    assert after(text, "sign", sign="", **cell) == text.replace('"gdp > 0",  ', "")


MENTIONS = """\
[data.variables]
gdp = "gdp"
investment = "log(investment)"  # real

[model]
random_walk = ["investment"]

[shocks]
investment = ["investment > gdp"]  # first
demand = ["investment < investment.investment", "shock > investment.shock in 1990Q1"]

[output]
scale = { investment = ["investment", 1] }
history = { variables = ["investment"], groups = { real = ["investment", "demand"] } }

[scenarios]
boom = ["investment = 1 in 2030 by demand, investment", "shock(investment) = 1 in 2031"]

[variants]
one = { shocks.investment = ["gdp > 0"] }
two = { "shocks.investment" = ["investment > 0"] }
three = { without = ["shocks.investment"] }
"""


@pytest.mark.parametrize(
    ("kind", "which"),
    [
        ("shock", [3, 6, 8, 9, 12, 14, 15, 16, 17, 19]),
        ("variable", [0, 2, 4, 5, 7, 10, 11, 13, 18]),
    ],
)
def test_renaming_reaches_every_mention_and_spares_its_namesake(kind, which):
    count = iter(range(99))
    expected = re.sub("investment", lambda m: "new" if next(count) in which else m[0], MENTIONS)
    names = {"context": Context(("gdp", "investment")), "kind": kind, "name": "investment"}
    assert after(MENTIONS, "rename", **names, new="new") == expected


def test_removing_a_variable_takes_its_signs_and_leaves_other_lines_to_the_user():
    config = tomllib.loads(after(EXAMPLE, "remove", kind="variable", name="gdp"))
    assert "gdp" not in config["data"]["variables"]
    assert config["shocks"]["demand"] == [
        "prices, tbill > 0",
        "unemployment < 0",
        "investment < gdp",
    ]


def test_signs_in_a_file_change_only_once_they_are_copied():
    text = '[shocks]\ntable = { path = "s.csv" }  # Table 2\na = ["prices < 0"]\n'
    context = CONTEXT._replace(tabled={"a": ["gdp > 0"]})
    cell = {"context": context, "shock": "a", "variable": "gdp", "sign": "-", "horizons": ""}
    with pytest.raises(InputError, match="Copy the signs first"):
        after(text, "sign", **cell)
    with pytest.raises(InputError, match="Copy the signs first"):
        after(
            'data.variables = ["gdp"]\n' + text,
            "rename",
            context=context,
            kind="variable",
            name="gdp",
            new="y",
        )
    copied = after(after(text, "copy_signs", context=context), "sign", **cell)
    assert tomllib.loads(copied) == {"shocks": {"a": ["gdp < 0", "prices < 0"]}}
    assert "# Table 2" in copied


def test_beside_a_file_of_signs_a_click_changes_the_line_that_its_cell_shows():
    text = '[shocks]\ntable = { path = "s.csv" }\na = ["gdp, money > 0 at 4", "money, tbill < 0"]\n'
    cell = {"context": CONTEXT._replace(tabled={"a": ["gdp > 0"]}), "shock": "a", "horizons": ""}
    text = after(text, "sign", variable="tbill", sign="+", **cell)
    assert tomllib.loads(text)["shocks"]["a"] == ["gdp, money > 0 at 4", "money < 0", "tbill > 0"]


@pytest.mark.parametrize(
    ("edit", "arguments", "said"),
    [
        ("rename", {"kind": "shock", "name": "supply", "new": "demand"}, "already"),
        ("rename", {"kind": "shock", "name": "supply", "new": " "}, "needs a name"),
        ("remove", {"kind": "shock", "name": "suply"}, 'Did you mean "supply"'),
        ("key", {"place": "model.shrinkage", "text": "0,04"}, "not a number"),
        ("key", {"place": "data.path", "text": "other.csv"}, "no key"),
        ("line", {"section": "shocks", "name": "supply", "old": "x", "new": "y"}, "meanwhile"),
        ("move_up", {"name": 3}, "takes a text"),
        ("_section", {"name": "data"}, "no edit"),
    ],
)
def test_refusals(edit, arguments, said):
    with pytest.raises(InputError, match=said):
        after(EXAMPLE, edit, **arguments)


LAYOUTS = {
    "example": EXAMPLE,
    "dotted": """data.path = 'a.csv' # one
data.variables.gdp = "x"
data.variables.prices = "y" # two
model.lags = 2
shocks.a = "gdp > 0" # three
shocks.'b#' = ['''prices < 0''']
""",
    "inline": """data = { path = "a.csv", variables = ["gdp", "prices"] } # one
shocks = { a = ["gdp > 0"], "b c" = ["prices < 0"] } # two
""",
    "apart": """[data.variables]
gdp = "x" # one
prices = "y"
[shocks]
a = ["gdp > 0"]
[data] # two
path = "a.csv"
""",
    "us35": (CONFIGS / "us35.toml").read_text(),
}


def some_edit(generator, config, context):
    pick, shocks = generator.choice, list(context.shocks(config))
    name = pick(["x", "a b", 'q"#', "\u03c0.1", "__proto__"]) + str(generator.randrange(99))
    shock, variable = pick(shocks), pick(context.variables)
    field = pick([place for place, each in FIELDS.items() if not each.choices])
    return pick(
        [
            ("sign", {"shock": shock, "variable": variable, "sign": pick("+-0"), "horizons": ""}),
            ("sign", {"shock": shock, "variable": variable, "sign": "", "horizons": ""}),
            ("line", {"section": "shocks", "name": shock, "old": "", "new": f"`{name}` > 1"}),
            ("add", {"kind": pick(["shock", "scenario", "variable"]), "name": name}),
            ("rename", {"kind": "shock", "name": shock, "new": name}),
            ("rename", {"kind": "variable", "name": variable, "new": name}),
            ("remove", {"kind": "shock", "name": shock})
            if shocks[1:]
            else ("move_up", {"name": variable}),
            ("expression", {"name": variable, "text": "log(x)"}),
            ("move_up", {"name": variable}),
            ("random_walk", {"name": variable, "on": pick(["", "yes"])}),
            ("key", {"place": field, "text": pick(["", "3"])}),
        ]
    )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_random_edits_of_any_layout_are_all_written_and_lose_no_comment(layout):
    text, generator = LAYOUTS[layout], random.Random(0)
    comments = re.findall(r"(?m)(?:^| )(# .*)", text)
    for _ in range(20 if layout == "us35" else 60):
        config = tomllib.loads(text)
        context = Context(tuple(config["data"]["variables"]))
        try:
            wanted, _ = edited(config, context, *some_edit(generator, config, context))
        except InputError as error:
            assert "already" in str(error)
            continue
        found = tomllib.loads(text := rewritten(text, wanted))
        assert found == wanted and list(found["shocks"]) == list(wanted["shocks"])
        assert list(found["data"]["variables"]) == list(wanted["data"]["variables"])
    assert [each for each in comments if each not in text] == []


@pytest.mark.parametrize("value", ["3", '"x"', "[1, [2]]", "{ a = 1979-05-27, b = [nan] }"])
def test_a_config_of_any_shape_has_controls_and_its_edits_fail_only_as_input(value):
    places = ["data", "shocks", "scenarios", "model", "data.variables", "shocks.a", "equations.a"]
    places += ["shocks.table", "scenarios.a", "model.prior", "model.random_walk", "output.history"]
    for place in places:
        config = tomllib.loads(text := f"{place} = {value}\n")
        assert controls(config, Reading(CONTEXT))["variables"] == CONTEXT.variables
        for edit, arguments in [
            ("sign", {"shock": "a", "variable": "gdp", "sign": "+", "horizons": ""}),
            ("rename", {"kind": "shock", "name": "a", "new": "b"}),
            ("add", {"kind": "variable", "name": "pop"}),
            ("key", {"place": "model.prior", "text": ""}),
        ]:
            with contextlib.suppress(InputError):
                after(text, edit, **arguments)


def test_renaming_spares_keywords_and_quotes_a_name_that_is_one():
    text = """[data]
variables = ["shock", "baseline", "at"]
[shocks]
a = ["shock > 0 in 1980Q4", "shock, at > 0 at 2", "contribution(at) is largest in 1980Q4"]
[scenarios]
s = ["`baseline` = baseline + 1 in 2030 by a"]
[variants]
small = { data.variables = ["at"] }
"""
    for old, new in {"shock": "x", "baseline": "y", "at": "by"}.items():
        context = Context(tuple(tomllib.loads(text)["data"]["variables"]))
        text = after(text, "rename", context=context, kind="variable", name=old, new=new)
    assert tomllib.loads(text) == {
        "data": {"variables": {"x": "shock", "y": "baseline", "by": "at"}},
        "shocks": {
            "a": [
                "shock > 0 in 1980Q4",
                "x, `by` > 0 at 2",
                "contribution(`by`) is largest in 1980Q4",
            ]
        },
        "scenarios": {"s": ["y = baseline + 1 in 2030 by a"]},
        "variants": {"small": {"data": {"variables": {"by": "at"}}}},
    }


@pytest.mark.parametrize(
    ("key", "edit", "arguments", "said"),
    [
        ("scale = [1, 2]", "move_up", {"name": "tbill"}, "in the variables' order"),
        (
            "scale = [1, 2]",
            "remove",
            {"kind": "variable", "name": "gdp"},
            "in the variables' order",
        ),
        (
            'exogenous = ["pop"]',
            "rename",
            {"kind": "variable", "name": "gdp", "new": "pop"},
            "already",
        ),
    ],
)
def test_an_edit_that_would_change_more_than_it_says_is_refused(key, edit, arguments, said):
    with pytest.raises(InputError, match=said):
        after(EXAMPLE.replace("[model]", f"[model]\n{key}"), edit, **arguments)


def test_random_walks_follow_the_config_even_if_its_data_could_not_be_read():
    text = '[data]\nvariables = ["y", "prices", "pop"]\n[model]\nexogenous = ["pop"]\n'
    text = after(text, "random_walk", name="prices", on="")
    assert tomllib.loads(text)["model"]["random_walk"] == ["y"]
