"""Each folder of the package imports only those before it, wherever the import stands."""

import ast
from importlib.util import resolve_name

from zoo import ROOT

PACKAGE = ROOT / "src" / "nlkf"
ORDER = [
    "_base",
    "_core",
    "_compile",
    "_model",
    "_data",
    "_run",
    "_export",
    "_results",
    "_filters",
    "_fitting",
    "_simulate",
    "diagnostics",
    "problems",
    "__init__",
    "_demos",
    "__main__",
]


def imported(source, package):
    """The stages that this source imports from."""
    for node in ast.walk(ast.parse(source)):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        for top, stage, *_ in (f"{name}.".split(".") for name in names):
            if top == "nlkf":
                yield stage if stage in ORDER else "__init__"


def test_every_folder_has_its_place():
    present = {path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")}
    assert present == set(ORDER)


def test_no_import_runs_backwards():
    backwards = []
    for path in [*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.pyi")]:
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for stage in imported(path.read_text(), ".".join(["nlkf", *parts[:-1]])):
            if ORDER.index(stage) > ORDER.index(parts[0]):
                backwards.append(f"{'/'.join(parts)} imports {stage}")
    assert not backwards


def test_every_spelling_of_an_import_is_seen():
    source = "import nlkf._run.plan\nfrom .. import _data, Model\ndef f():\n    from ..diagnostics._errors import a"
    assert list(imported(source, "nlkf._base")) == ["_run", "_data", "__init__", "diagnostics"]
