"""The docs' code runs, their links lead somewhere, and every public name is documented."""

import inspect
import re
from importlib.metadata import version

import matplotlib.pyplot as plt
import pytest
from zoo import ROOT, needs_recorder

import nlkf
from nlkf._base.unread import Unread

PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *sorted(ROOT.glob("docs/**/*.md"))]
CODE = {page.name: code for page in PAGES if (code := re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))}
MARKS = {"export.md": needs_recorder} | dict.fromkeys(["tutorial.md", "embedding.md", "choosing.md"], pytest.mark.slow)


@pytest.mark.parametrize("page", [pytest.param(page, marks=MARKS.get(page, ())) for page in CODE])
def test_code_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": "docs"}
    for block in CODE[page]:
        exec(compile(block, page, "exec"), scope)
    plt.close("all")
    assert "nlkf" in scope
    if page == "tutorial.md":
        assert re.search(r"overconfident.*\n.*correlated", capsys.readouterr().out)
    if page == "README.md":
        assert scope["result"].x.shape == (10_000, 30, 3)


def test_links():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^)#:]+)#?([\w-]*)\)", page.read_text()):
            assert (page.parent / path).exists(), (page.name, path)
            assert not anchor or f"# {anchor.replace('-', ' ')}\n" in (page.parent / path).read_text().lower()


@pytest.mark.parametrize("module", [nlkf, nlkf.diagnostics, nlkf.problems])
def test_every_public_name_has_a_docstring_and_a_place_in_the_reference(module):
    reference = (ROOT / "docs/reference.md").read_text()
    for name in module.__all__:
        thing = getattr(module, name)
        assert thing.__doc__, name
        assert re.search(rf"`{name}\b", reference), name
        if thing in (nlkf.Filter, nlkf.Result, nlkf.InteractingMultipleModel, nlkf.ParticleFilter):
            for member, value in inspect.getmembers(thing):
                if not member.startswith("_") and not isinstance(value, Unread):  # those only warn when assigned
                    assert f"`{member}" in reference, member
                    assert inspect.getdoc(value) or member in thing.__doc__, member


def test_version():
    assert nlkf.__version__ == version("nlkf")
