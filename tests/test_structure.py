"""Rules about the source: imports flow one way, and only a family knows which outcome it is."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

from lisampi.spec import options

PACKAGE = Path(__file__).parents[1] / "lisampi"
# Each may import those before it. The fronts come last, and may import each other.
FOLDERS = (
    *("_ext", "support", "spec", "families", "tables", "parallel", "sampling", "store"),
    *("prediction", "diagnostics", "explanation", "report", "fitting"),
)
FRONTS = {"cli", "model", "sklearn", "conjugate", "__init__", "__main__"}
# The other outcomes' names are everyday words, so they count only in a comparison with `outcome`.
OUTCOMES = {"binary", "continuous"}


def found_in_package(check):
    return [
        f"lisampi/{path}:{node.lineno}: {ast.unparse(node).splitlines()[0]}"
        for path in sorted(file.relative_to(PACKAGE) for file in PACKAGE.rglob("*.py"))
        for node in check(path, (PACKAGE / path).read_text("utf-8"))
    ]


def part_of(path):
    return Path(path).parts[0].removesuffix(".py")


def height(part):
    return FOLDERS.index(part) if part in FOLDERS else len(FOLDERS)


def imported_by(node, package):
    match node:
        case ast.Import(names):
            return [alias.name for alias in names]
        case ast.ImportFrom(module, names, level):
            base = resolve_name("." * level + (module or ""), package)
            return [f"{base}.{alias.name}" for alias in names]
        case ast.Call(function, [ast.Constant(str(name)), *_]):
            if ast.unparse(function).endswith(("import_module", "__import__")):
                return [resolve_name(name, package)]
    return []


def upward_imports(path, source):
    """Wherever they stand: at the top, in a function, or under TYPE_CHECKING."""
    package = ".".join(["lisampi", *Path(path).parent.parts])
    for node in ast.walk(ast.parse(source)):
        names = [f"{name}.".split(".") for name in imported_by(node, package)]
        if any(
            top == "lisampi" and height(part) > height(part_of(path)) for top, part, *_ in names
        ):
            yield node


def name_of(node):
    return getattr(node, "attr", None) or getattr(node, "id", None) or getattr(node, "arg", None)


def names_an_outcome(node):
    if isinstance(node, ast.Tuple | ast.List | ast.Set):
        return any(map(names_an_outcome, node.elts))
    if isinstance(node, ast.Constant):
        return node.value in OUTCOMES
    return (name_of(node) or "").lower() in OUTCOMES


def asks_the_outcome(node):
    match node:
        case ast.Compare(left, _, others):
            texts = [part.value for part in ast.walk(node) if isinstance(part, ast.Constant)]
            about_one = any(
                text in options.OUTCOMES for text in texts
            ) and "outcome" in ast.unparse(node)
            return about_one or any(map(names_an_outcome, [left, *others]))
        case ast.MatchValue(value) | ast.MatchClass(value):
            return names_an_outcome(value)
        case ast.Call(ast.Name("isinstance"), [_, kinds]):
            return names_an_outcome(kinds)
        case ast.Dict(keys):
            return any(map(names_an_outcome, keys))
        case ast.Attribute(ast.Name("pa" | "pyarrow")):
            return False
    return name_of(node) in {f"{verb}{outcome}" for outcome in OUTCOMES for verb in ("", "is_")}


def conditions_of(node):
    match node:
        case ast.If(test) | ast.IfExp(test) | ast.While(test) | ast.UnaryOp(ast.Not(), test):
            return [test]
        case ast.Compare(test, [ast.Is() | ast.IsNot()]) | ast.Call(ast.Name("bool"), [test]):
            return [test]
        case ast.BoolOp(_, tests):
            return tests[:-1]
    return []


def asks_for_classes(node):
    tests = [
        test.value if isinstance(test, ast.NamedExpr) else test for test in conditions_of(node)
    ]
    return any(name_of(test) == "classes" for test in tests)


def questions_about_the_outcome(path, source):
    """Whether a target has classes is how its column is read, so the readers may ask that."""
    if part_of(path) == "families" or Path(path).is_relative_to("tables/formats"):
        return  # among file formats, "binary" means bytes
    reads_columns = part_of(path) == "tables" or Path(path) == Path("spec/schema.py")
    for node in ast.walk(ast.parse(source)):
        if asks_the_outcome(node) or (asks_for_classes(node) and not reads_columns):
            yield node


def test_every_part_of_the_package_has_its_place():
    parts = {part_of(file.relative_to(PACKAGE)) for file in PACKAGE.rglob("*.py")}
    assert parts <= {*FOLDERS, *FRONTS}


def test_imports_flow_one_way():
    found = found_in_package(upward_imports)
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    "source",
    [
        "import lisampi.store.reader",
        "from lisampi.store import Store",
        "from lisampi import store",
        "from ..store import reader",
        "from .. import store",
        "def lazily():\n    from lisampi.store import Store",
        "if TYPE_CHECKING:\n    from lisampi.store import Store",
        "importlib.import_module('lisampi.store')",
        "import lisampi",
        "from lisampi import LisampiError",
    ],
)
def test_an_upward_import_is_noticed(source):
    assert list(upward_imports("sampling/task.py", source))
    assert not list(upward_imports("cli/fit.py", source))


def test_only_a_family_knows_which_outcome_it_is():
    found = found_in_package(questions_about_the_outcome)
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    ("source", "readers_may"),
    [
        ("spec.binary", False),
        ("def score(binary): ...", False),
        ("summary['outcome'] == 'binary'", False),
        ("family.name not in ('continuous', 'count')", False),
        ("spec.outcome == 'count'", False),
        ("isinstance(family, families.Binary)", False),
        ("{'binary': log_loss}[outcome]", False),
        ("match outcome:\n    case 'binary': ...", False),
        ("1 if target.classes else 0", True),
        ("target.classes is None", True),
        ("if labels := target.classes: ...", True),
    ],
)
def test_a_question_about_the_outcome_is_noticed(source, readers_may):
    assert list(questions_about_the_outcome("store/reader.py", source))
    assert any(questions_about_the_outcome("tables/table.py", source)) != readers_may
    assert not list(questions_about_the_outcome("families/binary.py", source))
