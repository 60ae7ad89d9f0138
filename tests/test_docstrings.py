"""Everything public has a full NumPy-style docstring, examples that run, and a reference entry.

Examples run as doctests in an empty folder, with nothing imported for them. In expected output,
`...` stands for any text, and all runs of white space are equal.
"""

import doctest
import functools
import inspect
import re
from pathlib import Path

import pytest

import desim
from desim.modeling.model import Model

REFERENCE = Path(__file__).parents[1] / "docs/reference"
# Studies drive a model through these. The manual declares them private.
PRIVATE = {"prepare", "start", "definition", "check_steady_state", "built"}

TOP_LEVEL = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (desim, desim.models, desim.distributions)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}
# What an environment hands out. These classes are public, though users cannot import them.
HANDED_OUT = {
    f"{kind.__module__}.{kind.__name__}": kind
    for method in ("stream", "tally", "level", "counter", "resource")
    for kind in [type(getattr(desim.Environment(seed=1), method)("name"))]
}
NEVER_CONSTRUCTED = (
    desim.Trace,
    *(desim.Result, desim.Estimate, desim.distributions.Distribution, Model, Exception),
    *HANDED_OUT.values(),
)


def is_public(name):
    return not name.startswith("_") and name not in PRIVATE


def own_classes(kind):
    """The class and its bases, without those of other libraries."""
    library = kind.__module__.partition(".")[0]
    return [each for each in kind.__mro__ if each.__module__.partition(".")[0] == library]


def members(kind):
    """The public methods and properties, each under the name of the class that defines it."""
    found = {}
    for base in reversed(own_classes(kind)):
        for name, member in vars(base).items():
            if isinstance(member, classmethod | staticmethod):
                member = getattr(base, name)
            if is_public(name) and (inspect.isroutine(member) or is_property(member)):
                found[name] = f"{base.__name__}.{name}", member
    return dict(found.values())


def is_property(member):
    return isinstance(member, property | functools.cached_property)


ENTRIES = TOP_LEVEL | HANDED_OUT
EVERYTHING = ENTRIES | {
    name: member
    for kind in filter(inspect.isclass, ENTRIES.values())
    for name, member in members(kind).items()
}


def docstring(public):
    """Its own docstring. inspect.getdoc would fall back on that of a base class."""
    return inspect.cleandoc(public.__doc__ or "")


def sections(public):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}$", docstring(public), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(public, *titles):
    """The names in these sections that are followed by an indented description."""
    text = "".join(sections(public).get(title, "") for title in titles)
    heads = re.findall(r"^(\S.*?)(?: :.*)?\n +\S", text, re.MULTILINE)
    return [name.strip("\\* ") for head in heads for name in head.split(",")]


def check_parameters(public):
    named = described(public, "Parameters", "Other Parameters")
    if inspect.isclass(public) and issubclass(public, NEVER_CONSTRUCTED) and not named:
        return
    taken = [name for name in inspect.signature(public).parameters if name != "self"]
    assert sorted(named) == sorted(taken), "Parameters must describe just what it takes."


def check_attributes(kind):
    bases = own_classes(kind)
    held = {name for base in bases for name in inspect.get_annotations(base)}
    for base in bases:
        held.update(re.findall(r"\bself\.(\w+)(?:: [^=\n]+)? = ", inspect.getsource(base)))
    named = {name for base in bases for name in described(base, "Attributes", "Parameters")}
    missing = set(filter(is_public, held)) - named
    assert not missing, f"Attributes must describe {sorted(missing)}."


def check_docstring(public):
    assert docstring(public), "It has no docstring."
    if is_property(public):
        return
    check_parameters(public)
    if inspect.isclass(public):
        check_attributes(public)
    elif inspect.signature(public).return_annotation not in (None, "None"):
        assert described(public, "Returns", "Yields"), "Returns must describe what it returns."


def run_examples(name, public):
    examples = doctest.DocTestParser().get_doctest(
        docstring(public), {"__name__": "__main__"}, name, None, 0
    )
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    report = []
    failed, _ = doctest.DocTestRunner(verbose=False, optionflags=flags).run(
        examples, out=report.append
    )
    assert not failed, "".join(report)


@pytest.mark.parametrize("name", EVERYTHING)
def test_the_docstring_is_complete(name):
    check_docstring(EVERYTHING[name])


@pytest.mark.parametrize("name", ENTRIES)
def test_it_has_examples(name):
    assert ">>> " in sections(ENTRIES[name]).get("Examples", "")


@pytest.mark.parametrize(
    "name", [name for name in EVERYTHING if ">>>" in docstring(EVERYTHING[name])]
)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")  # Printed results wrap to the terminal.
    run_examples(name, EVERYTHING[name])


@pytest.mark.parametrize("name", ENTRIES)
def test_the_reference_has_one_entry(name):
    text = "\n".join(page.read_text(encoding="utf-8") for page in REFERENCE.glob("*.md"))
    assert re.findall(r"^(?:#+ )?::: (\S+)$", text, re.MULTILINE).count(name) == 1


COMPLETE = """Double a number.

Parameters
----------
x : float
    The number.

Returns
-------
float
    Twice as much.

Examples
--------
>>> 2 * 2
4
"""


@pytest.mark.parametrize(
    ("right", "wrong", "complaint"),
    [
        (COMPLETE, "", "no docstring"),
        ("x : float", "y : float", "Parameters must"),
        ("x : float", "x, y : float", "Parameters must"),
        ("    The number.\n", "", "Parameters must"),
        ("Returns", "Notes", "Returns must"),
        ("\n4", "\n5", "Expected"),
        ("2 * 2", "desim and 4", "NameError"),
    ],
)
def test_a_faulty_docstring_fails(right, wrong, complaint):
    def double(x: float) -> float:
        return 2 * x

    def check(text):
        double.__doc__ = text
        check_docstring(double)
        run_examples("double", double)

    check(COMPLETE)
    with pytest.raises(AssertionError, match=complaint):
        check(COMPLETE.replace(right, wrong))


def test_an_attribute_with_no_description_fails():
    class Box:
        """A box."""

        def __init__(self):
            self.size = 1

    with pytest.raises(AssertionError, match="size"):
        check_docstring(Box)
