"""The rules for imports, wherever they stand: in a function and under TYPE_CHECKING too.

Each folder imports only those before it, no import runs in a circle, and one folder opens users' containers.
"""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name

import pytest
from zoo import ROOT

PACKAGE = ROOT / "src" / "nlkf"
ORDER = [
    "_base",
    "_containers",
    "_core",
    "_trace",
    "_codegen",
    "_model",
    "_data",
    "_run",
    "_export",
    "_numba",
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
CONTAINER_PACKAGES = {"pandas", "xarray", "polars", "pyarrow", "dask", "narwhals"}
CONTAINER_WORDS = {"ma", "filled", "iloc", "to_numpy", "nlevels", "data_vars", "dims", "coords"}
ASKS_FOR_THE_PACKAGE = "nlkf._containers.kinds.package_of"
MAY_KNOW_CONTAINERS = (
    "_containers/",
    "_results/export.py",  # to_pandas() and to_xarray()
    "_results/result.py",  # compute()
    "_filters/dask.py",
    "_trace/code_origin.py",  # it lists libraries, to tell their code from the user's
)


def sources():
    """The text of every module, by its path within the package."""
    paths = [*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.pyi")]
    return {path.relative_to(PACKAGE).as_posix(): path.read_text() for path in paths}


def parts_of(path):
    return ["nlkf", *path.rpartition(".")[0].split("/")]


def imported_names(source, path):
    """The full name of everything that this source imports."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), ".".join(parts_of(path)[:-1]))
            yield from (f"{module}.{alias.name}" for alias in node.names)


def imported_stages(source, path):
    for top, stage, *_ in (f"{name}.".split(".") for name in imported_names(source, path)):
        if top == "nlkf":
            yield stage if stage in ORDER else "__init__"


def circle_in(modules):
    """The paths along a circle of imports among these sources, or None."""
    paths = {".".join(parts_of(path)).removesuffix(".__init__"): path for path in modules}
    graph = {}
    for path, source in modules.items():
        targets = (paths.get(name) or paths.get(name.rpartition(".")[0]) for name in imported_names(source, path))
        graph[path] = set(targets) - {None}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def container_words(source, path):
    """The words by which this source imports a package of containers, asks for one, or reaches into its objects."""
    found = set()
    for name in imported_names(source, path):
        if name.partition(".")[0] in CONTAINER_PACKAGES or name.startswith(("numpy.ma.", ASKS_FOR_THE_PACKAGE)):
            found.add(name)
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute):
            found |= {node.attr} & CONTAINER_WORDS
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            found |= {node.value.partition(".")[0]} & (CONTAINER_PACKAGES | CONTAINER_WORDS)
    return found


def test_every_folder_has_its_place():
    present = {path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")}
    assert present == set(ORDER)


def test_no_import_runs_backwards():
    backwards = []
    for path, source in sources().items():
        for stage in imported_stages(source, path):
            if ORDER.index(stage) > ORDER.index(parts_of(path)[1]):
                backwards.append(f"{path} imports {stage}")
    assert not backwards


def test_every_spelling_of_an_import_is_seen():
    source = "import nlkf._run.plan\nfrom .. import _data, Model\ndef f():\n    from ..diagnostics._errors import a"
    assert list(imported_stages(source, "_base/a.py")) == ["_run", "_data", "__init__", "diagnostics"]


def test_no_import_runs_in_a_circle():
    assert circle_in(sources()) is None


@pytest.mark.parametrize(
    "closing",
    [
        "from .a import f",
        "from . import a",
        "from .. import f",
        "import nlkf._run.a",
        "def g():\n    from .a import f",
        "if TYPE_CHECKING:\n    from .a import f",
    ],
)
def test_a_circle_is_seen(closing):
    chain = {"__init__.py": "from ._run.a import f", "_run/a.py": "from . import b", "_run/b.py": "from .c import g"}
    assert circle_in(chain | {"_run/__init__.py": "", "_run/c.py": "import numpy"}) is None
    assert "_run/c.py" in circle_in(chain | {"_run/__init__.py": "", "_run/c.py": closing})


def test_only_one_folder_opens_containers():
    others = {path: source for path, source in sources().items() if not path.startswith(MAY_KNOW_CONTAINERS)}
    assert not {path: words for path, source in others.items() if (words := container_words(source, path))}


@pytest.mark.parametrize(
    "source",
    [
        "def f():\n    import pandas as pd",
        "from dask.array import Array",
        "from .._containers.kinds import package_of",
        "require('xarray', 'data')",
        "hasattr(z, 'data_vars')",
        "np.ma.getmaskarray(z)",
    ],
)
def test_a_use_of_containers_is_seen(source):
    assert container_words(source, "_data/a.py")
