"""Every public name has a docstring that lists its parameters, with an example that prints what it shows."""

import dataclasses
import doctest
import inspect
import re
import subprocess
import sys

import matplotlib.pyplot as plt
import pytest
from zoo import needs_recorder

import nlkf

MODULES = nlkf, nlkf.diagnostics, nlkf.problems


def members(cls):
    """The public methods and properties that a class has from nlkf, also by inheritance from a private class."""
    for name in dir(cls):
        if name.startswith("_"):
            continue
        for base in cls.__mro__:
            member = vars(base).get(name)
            is_code = inspect.isroutine(member) or inspect.isdatadescriptor(member)
            if base.__module__.partition(".")[0] == "nlkf" and is_code:
                yield f"{base.__name__}.{name}", member


def public_things():
    """By name. A member that several classes inherit comes once, under the class that defines it."""
    things = {"nlkf": nlkf}
    for module in MODULES:
        for name in module.__all__:
            thing = things[f"{module.__name__}.{name}"] = getattr(module, name)
            if inspect.isclass(thing):
                things.update(members(thing))
    return things


PUBLIC = public_things()
WITH_EXAMPLES = [name for name, thing in PUBLIC.items() if ">>>" in (thing.__doc__ or "")]
CALLABLES = [name for name, thing in PUBLIC.items() if inspect.isclass(thing) or inspect.isroutine(thing)]
MARKS = {"Filter.export_c": needs_recorder}

# The classes that nlkf makes and users only read. They list their attributes in place of parameters.
RESULTS = {"Comparison", "Consistency", "DerivativeCheck", "Fit", "Problem", "Result", "Runs", "Simulation"}
RESULTS |= {"Whiteness", "Windows"}


def docstring_of(name):
    """As help() shows it. A method may take that of the method which it overrides, but a class must have its own."""
    thing = PUBLIC[name]
    return inspect.cleandoc(thing.__doc__ or "") if inspect.isclass(thing) else inspect.getdoc(thing) or ""


def described(docstring, title):
    """The names in a numpydoc section that have a description under them, in order."""
    section = re.search(rf"^{title}\n-+\n(.*?)(?=^\w+\n-+$|\Z)", docstring, re.MULTILINE | re.DOTALL)
    entries = re.findall(r"^\*{0,2}(\w+(?:, \w+)*)(?: : .+)?\n    \S", section[1] if section else "", re.MULTILINE)
    return [name for entry in entries for name in entry.split(", ")]


def parameters_of(thing):
    if inspect.isclass(thing) and issubclass(thing, BaseException | nlkf.Status):
        return []
    function = getattr(thing, "__func__", thing)
    return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]


def attributes_of(cls):
    if cls is nlkf.Result:
        return ["log_likelihood", "failed_at", "x", "P", *(name.partition(".")[2] for name in properties_of(cls))]
    names = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else cls._fields
    return [name for name in names if not name.startswith("_")]


def properties_of(cls):
    return [name for name, member in members(cls) if isinstance(member, property)]


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_a_docstring(name):
    assert docstring_of(name)


@pytest.mark.parametrize("name", CALLABLES)
def test_classes_functions_and_methods_have_an_example(name):
    assert re.search(r"^Examples\n-+\n>>> ", docstring_of(name), re.MULTILINE)


@pytest.mark.parametrize("name", CALLABLES)
def test_every_parameter_or_attribute_is_described(name):
    thing, docstring = PUBLIC[name], docstring_of(name)
    if name.rpartition(".")[2] in RESULTS:
        assert set(attributes_of(thing)) <= set(described(docstring, "Attributes"))
    else:
        assert described(docstring, "Parameters") == parameters_of(thing)


def test_a_parameter_without_a_description_is_seen():
    docstring = "Parameters\n---\na : int\nb, c : int\n    Both.\n**d\n    More.\n\nReturns\n---\ne\n    It.\n"
    assert described(docstring, "Parameters") == ["b", "c", "d"]


def test_a_description_of_its_own_comes_before_a_shared_one():
    assert "no square-root form" in nlkf.OrthogonalProjectionFilter.__doc__
    assert "Carry a factor" not in nlkf.OrthogonalProjectionFilter.__doc__
    assert "Carry a factor" in nlkf.UnscentedKalmanFilter.__doc__


def test_the_docstring_of_a_users_filter_is_left_alone():
    docstring = "Mine.\n\nParameters\n----------\n**options\n    Any.\n"
    assert type("Mine", (nlkf.Filter,), {"__doc__": docstring}).__doc__ == docstring


def test_nlkf_imports_without_docstrings():
    subprocess.run([sys.executable, "-OO", "-c", "import nlkf; assert nlkf.KalmanFilter.__doc__ is None"], check=True)


def failures(docstring, name):
    """Doctest's report of the examples that fail, when they start with no names defined."""
    report, examples = [], doctest.DocTestParser().get_doctest(docstring, {"__name__": "__main__"}, name, None, None)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    runner.run(examples, out=report.append)
    return "".join(report)


@pytest.mark.parametrize("name", [pytest.param(name, marks=MARKS.get(name, ())) for name in WITH_EXAMPLES])
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = failures(PUBLIC[name].__doc__, name)
    plt.close("all")
    if report:
        pytest.fail(report, pytrace=False)


def test_functions_methods_and_properties_are_found():
    assert {"nlkf.fit", "nlkf.diagnostics.nees", "nlkf.problems.Problem", "Problem.simulate"} <= set(PUBLIC)
    for name in "filter", "predict", "update", "x":
        assert inspect.getattr_static(nlkf.KalmanFilter, name) in PUBLIC.values(), name


def test_a_wrong_output_or_a_missing_import_fails():
    assert not failures(">>> print(1, 2, 3.14159)\n1   2 3.14...", "right")
    assert "Expected" in failures(">>> 1 + 1\n3", "wrong")
    assert "NameError" in failures(">>> nlkf.Model", "not imported")
