"""The manual is run, and its reference tables are compared with the code."""

import importlib
import inspect
import json
import os
import re
import shlex
from pathlib import Path

import pytest

import sparkling_core
from sparkling_core import Hardware, Protocol, Registry
from sparkling_core.protocol import CHOSEN
from sparkling_tools.catalogue import describe_key
from sparkling_tools.cli import main
from sparkling_tools.template import toml_value

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::sparkling_core.SparklingWarning")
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_other_commands_have_real_flags(page):
    assert all((page.parent / target).exists() for target in re.findall(r"\]\((?!http)([^)#]+)", text(page)))
    for command, rest in re.findall(r"^sparkling (\w+)(.*)", text(page), re.MULTILINE):
        flags = {
            flag for parameter in main.commands[command].params for flag in parameter.opts + parameter.secondary_opts
        }
        assert set(re.findall(r" (--?[a-z][\w-]*)", rest)) <= flags


def reference_tables():
    def rows(model, skip=()):
        for name, key in model.model_fields.items():
            if name not in skip:
                default = (
                    "required" if key.is_required() else "" if key.default is None else f"`{toml_value(key.default)}`"
                )
                yield f"| `{name}` | {default} | {describe_key(key).replace('|', chr(92) + '|')} |"

    def table(lines):
        return ["| key | default | meaning |", "| --- | --- | --- |", *lines, ""] if (lines := list(lines)) else []

    lines, kinds = [], {kind.kind: kind for kind in CHOSEN}
    for name, field in Protocol.model_fields.items():
        if name in kinds:
            shared = kinds[name].model_fields
            lines += [f"## [{name}]", "", *table(rows(kinds[name]))]
            for entry in Registry().entries(name):
                if entry.origin.startswith("sparkling-mri "):
                    same = [
                        key for key in shared if entry.item.model_fields[key].description == shared[key].description
                    ]
                    summary = inspect.getdoc(entry.item).partition("\n")[0]
                    lines += [f"### `{entry.name}`", "", summary, "", *table(rows(entry.item, same))]
        elif name != "hardware":
            lines += [f"## [{name}]", "", *table(rows(field.annotation))]
    return "\n".join([*lines, "## A profile's keys", "", *table(rows(Hardware))])


def test_the_protocol_reference_is_that_of_the_models():
    """After a change of the models, run this once with UPDATE_MANUAL=1."""
    introduction, _, _ = text("docs/protocol.md").partition("## [geometry]")
    if os.environ.get("UPDATE_MANUAL"):
        (ROOT / "docs/protocol.md").write_text(introduction + reference_tables(), encoding="utf-8")
    assert text("docs/protocol.md") == introduction + reference_tables()


def public_api():
    """Return the arguments of every name that docs/python.md lists, and the flags of every command."""
    found = {}
    for module, names in re.findall(r"^\| `(sparkling_[\w.]+)` \| (.*) \|$", text("docs/python.md"), re.MULTILINE):
        for name in re.findall(r"`(\w+)`", names):
            item = getattr(importlib.import_module(module), name)
            if inspect.isfunction(item):
                found[f"{module}.{name}"] = list(inspect.signature(item).parameters)
            elif inspect.isclass(item) and item.__module__.startswith("sparkling_"):
                members = [*getattr(item, "model_fields", ()), *getattr(item, "__dataclass_fields__", ()), *vars(item)]
                found[f"{module}.{name}"] = sorted({m for m in members if not m.startswith(("_", "model_"))})
            else:
                found[f"{module}.{name}"] = []
    for name, command in main.commands.items():
        found[f"sparkling {name}"] = sorted(flag for parameter in command.params for flag in parameter.opts)
    found["hooks"] = sorted(name for name in vars(Registry().hook) if name[0] != "_")
    for name, field in Protocol.model_fields.items():
        found[f"[{name}]"] = sorted(field.annotation.model_fields)
    for kind in (*(kind.kind for kind in CHOSEN), "exporter"):
        found |= {f"{kind} {entry.name}": sorted(entry.item.model_fields) for entry in Registry().entries(kind)}
    return found


def test_no_public_name_or_argument_goes_away():
    """public_api.json only ever grows."""
    now, promised = public_api(), json.loads(text("tests/public_api.json"))
    assert {name: [m for m in members if m in now.get(name, ())] for name, members in promised.items()} == promised
    assert set(promised) <= set(now)
    assert {f"sparkling_core.{name}" for name in sparkling_core.__all__} <= set(now)
