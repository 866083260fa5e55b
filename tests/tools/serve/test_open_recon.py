"""The files for Open Recon, as far as they can be checked without Docker or a scanner."""

import json
import re
import tomllib
from pathlib import Path

import jsonschema

from sparkling_tools.cli import main

ROOT = Path(__file__).parents[3]
LABEL = json.loads((ROOT / "openrecon/label.json").read_bytes())


def test_the_label_is_valid_by_the_schema(public_data):
    jsonschema.validate(LABEL, json.loads((public_data / "OpenReconSchema_1.1.0.json").read_bytes()))


def test_the_label_has_the_version_and_the_port_that_the_image_has():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
    assert LABEL["general"]["version"] == LABEL["general"]["regulatory_information"]["production_identifier"] == version
    _, name, *words = json.loads(re.search("^CMD (.*)", (ROOT / "openrecon/Dockerfile").read_text(), re.MULTILINE)[1])
    assert main.commands[name].make_context(name, words).params["port"] == LABEL["reconstruction"]["port"]
