"""The manual is run, and its reference tables are compared with the code."""

import ast
import dataclasses
import functools
import inspect
import os
import re
import shlex
from pathlib import Path

import pytest

import sparkling_core
import sparkling_core.toolkit
import sparkling_imaging
import sparkling_mri
import sparkling_sequences
from compat import promises
from sparkling_core import Hardware, Protocol, Registry
from sparkling_core.toolkit import Plugin
from sparkling_core.values.tables import CHOSEN, COLLECTIONS
from sparkling_sequences import Gre, SequenceType
from sparkling_tools.catalogue import describe_key, headline
from sparkling_tools.cli import main
from sparkling_tools.text import toml_value

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sparkling_core.SparklingWarning", "ignore:::mrinufft", "ignore:::finufft")
@pytest.mark.parametrize("page", [p for p in PAGES if re.search("```(sh|python|toml)", text(p))], ids=lambda p: p.name)
def test_every_snippet_runs(page, sparkling):
    names = {"__name__": "manual"}
    for language, code in re.findall(r"^```(sh|python|toml)\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(code, names)
        elif language == "toml":
            Path("snippet.toml").write_text(code)
            sparkling("design", "snippet.toml", "-o", "snippet.npz", "--force")
        else:
            for line in code.replace("\\\n", " ").splitlines():
                if words := shlex.split(line, comments=True):
                    assert words[0] == "sparkling"
                    sparkling(*words[1:])


def anchors(page):
    headings = re.findall(r"^#{1,3} (.*)", re.sub(r"^```.*?^```", "", text(page), flags=re.DOTALL | re.M), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_other_commands_have_real_flags(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        assert (target := page.parent / file if file else page).exists()
        assert not anchor or anchor in anchors(target)
    for name, rest in re.findall(r"^sparkling (\w+)(.*)", text(page), re.MULTILINE):
        command = main.commands[name]
        command = command.commands[rest.split()[0]] if hasattr(command, "commands") else command
        flags = {flag for parameter in command.params for flag in parameter.opts + parameter.secondary_opts}
        assert set(re.findall(r" (--?[a-z][\w-]*)", rest)) <= flags


def tables():
    """Return the model that validates each table of a protocol."""
    own = {name: field.annotation for name, field in Protocol.model_fields.items()}
    return own | {"sequence": Gre, "export": Gre.export_options}


def reference_tables():
    def rows(model, skip=()):
        for name, key in model.known_keys().items():
            if name not in skip:
                default = "" if key.is_required() or key.default is None else f" (`{toml_value(key.default)}`)"
                yield f"- `{name}`{' (required)' if key.is_required() else default}: {describe_key(key)}"

    def listed(lines):
        return [*lines, ""] if (lines := list(lines)) else []

    def plugins(kind, shared):
        first_with = {}
        for entry in Registry().entries(kind):
            if entry.origin.startswith("sparkling-mri "):
                keys = entry.item.known_keys()
                same = [name for name, key in shared.items() if keys[name].description == key.description]
                lines = [
                    row if first_with.setdefault(row, entry.name) == entry.name else as_in(row, first_with[row])
                    for row in rows(entry.item, same)
                ]
                yield from [f"**`{entry.name}`**: {headline(entry.item)}", "", *listed(lines)]

    def as_in(row, plugin):
        return f"{row.partition(': ')[0]}: As in `{plugin}`."

    lines, kinds = [], {k.kind: k for k in Plugin.__subclasses__() if getattr(k, "kind", None) in CHOSEN}
    kinds["sequence"] = SequenceType
    for name, model in tables().items():
        if name in kinds:
            lines += [f"## [{name}]", "", *listed(rows(kinds[name])), *plugins(name, kinds[name].known_keys())]
        elif name in COLLECTIONS:
            lines += [f"## [{name}.NAME]", "", *plugins(COLLECTIONS[name], {})]
        elif name != "hardware":
            lines += [f"## [{name}]", "", *listed(rows(model))]
    return "\n".join([*lines, "## A profile's keys", "", *listed(rows(Hardware))])


def test_the_protocol_reference_is_that_of_the_models():
    """After a change of the models, run this once with UPDATE_MANUAL=1."""
    introduction, _, _ = text("docs/protocol.md").partition("## [geometry]")
    if os.environ.get("UPDATE_MANUAL"):
        (ROOT / "docs/protocol.md").write_text(introduction + reference_tables(), encoding="utf-8")
    assert text("docs/protocol.md") == introduction + reference_tables()


def test_the_table_has_every_name_that_a_package_exports():
    public = promises.public_names(ROOT / "docs/python.md")
    for module in (sparkling_core, sparkling_core.toolkit, sparkling_imaging, sparkling_sequences):
        assert {f"{module.__name__}.{name}" for name in module.__all__} <= set(public)


def test_the_one_import_the_table_and_the_reference_have_the_same_names():
    public = promises.public_names(ROOT / "docs/python.md")
    expected = {name.rpartition(".")[2]: item for name, item in public.items() if ".toolkit." not in name}
    assert {name: getattr(sparkling_mri, name) for name in sparkling_mri.__all__} == expected
    listed = re.findall(r"^   (\w+)$", text("docs/api.rst"), re.MULTILINE)
    assert sorted(listed) == sorted([*expected, *sparkling_core.toolkit.__all__])


def documented():
    """Yield the name, the docstring and the arguments of every public function, class, method and property."""

    def arguments(function):
        return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]

    for name, item in promises.public_names(ROOT / "docs/python.md").items():
        if inspect.isfunction(item):
            yield name, item.__doc__, arguments(item)
        elif inspect.isclass(item) and item.__module__.startswith("sparkling_"):
            has_own = "__init__" in vars(item) and not dataclasses.is_dataclass(item)
            yield name, item.__doc__, arguments(item.__init__) if has_own else []
            for member in set(promises.members(item)) & set(vars(item)):
                if inspect.isfunction(value := getattr(item, member)) or inspect.ismethod(value):
                    yield f"{name}.{member}", inspect.getdoc(value), arguments(value)
                elif isinstance(value, property | functools.cached_property):
                    yield f"{name}.{member}", inspect.getdoc(value), []


def test_every_public_name_has_a_docstring_that_lists_its_arguments():
    found = list(documented())
    assert len(found) > 300
    assert [name for name, docstring, _ in found if not docstring] == []
    listed = {name: re.findall(r"^ +\**(\w+): ", doc.partition("Args:")[2], re.MULTILINE) for name, doc, _ in found}
    assert [(name, a) for name, _, arguments in found for a in arguments if a not in listed[name]] == []


def test_plugins_and_the_example_import_public_names_only():
    public, used = set(promises.public_names(ROOT / "docs/python.md")), set()
    for folder, own in (
        ("plugins", "sparkling_plugins"),
        ("hardware_profiles", "sparkling_profiles"),
        ("examples", "sparkling_mri"),
    ):
        for node in (n for file in (ROOT / folder).rglob("*.py") for n in ast.walk(ast.parse(text(file)))):
            if isinstance(node, ast.ImportFrom | ast.Import):
                names = (f"{getattr(node, 'module', '')}.{alias.name}".lstrip(".") for alias in node.names)
                used |= {name for name in names if name.startswith("sparkling_") and name.partition(".")[0] != own}
    assert len(used) > 40
    assert used - public == set()
