import ast
import inspect
import re
from pathlib import Path

import pytest
import typer.main

import bayesfish as bf
from bayesfish import extending, maths
from bayesfish.cli import app
from bayesfish.families import FAMILIES, family

PACKAGE = Path(bf.__file__).parent
LAYERS = [
    "common",
    "tables",
    "dynamics",
    "families",
    "inference",
    "management",
    "evaluation",
    "report",
    "study",
    "cli",
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{each.name}" for each in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_from_those_above_it(layer):
    allowed = {*LAYERS[: LAYERS.index(layer) + 1], "__version__"}
    allowed |= {""} if layer == "cli" else set()  # the commands call the public face
    found = {(path.name, name) for path in (PACKAGE / layer).rglob("*.py") for name in imports(path)}
    ours = {(file, name) for file, name in found if name.partition(".")[0] == "bayesfish"}
    assert ours and not {(file, name) for file, name in ours if [*name.split("."), ""][1] not in allowed}
    if layer in ("common", "tables", "dynamics"):
        assert not {(file, name) for file, name in found if name.startswith("pymc")}


def test_every_folder_has_its_place_in_that_order():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)


def test_no_code_knows_a_study_by_name():
    studies = [path.stem for path in (PACKAGE.parent / "models").glob("*.toml")]
    assert len(studies) == 5
    assert not [
        path for path in PACKAGE.rglob("*.py") if re.search("|".join(studies), path.read_text("utf-8"))
    ]


def interface():
    """A line for every public name, argument, option, role and flag."""
    for name in bf.__all__:
        thing = getattr(bf, name)
        if inspect.isfunction(thing):
            yield f"bayesfish.{name}({', '.join(inspect.signature(thing).parameters)})"
        else:
            yield f"bayesfish.{name}"
    for each in (bf.Fit, bf.Fits, bf.Forecast):
        names = {*vars(each), *getattr(each, "__annotations__", ())}
        yield f"{each.__name__}: {', '.join(sorted(name for name in names if not name.startswith('_')))}"
    for each in (bf.Harvest, bf.Scenario):
        names = getattr(each, "model_fields", None) or inspect.signature(each).parameters
        yield f"{each.__name__}({', '.join(names)})"
    for module in (extending, maths):
        yield f"{module.__name__}: {', '.join(module.__all__)}"
    for name in FAMILIES:
        model = family(name)()
        yield f"family {name} options: {', '.join(type(model).model_fields)}"
        yield f"family {name} roles: {', '.join(role.name for role in model.roles())}".strip()
        yield f"family {name} analyses: {', '.join(model.analyses())}".strip()
    for name, command in typer.main.get_command(app).commands.items():
        flags = [flag for each in command.params for flag in each.opts if flag.startswith("--")]
        yield f"command {name}: {' '.join(flags)}"


def test_the_public_interface_is_the_listed_one():
    """Lines may be added to the list, or grow at their ends. Anything else breaks users' programs."""
    assert list(interface()) == Path(__file__).with_name("interface.txt").read_text().splitlines()
