import re

import pytest
from click.testing import CliRunner

from sparkling_core import Protocol
from sparkling_tools.cli import main
from sparkling_tools.template import protocol_template


@pytest.mark.parametrize(
    ("encoding", "words"),
    [("shift_jis", "頭部の撮像、表示"), ("shift_jis", "撮像"), ("cp1251", "Ђ голова ђ"), ("gbk", "头部")],
)
def test_comments_may_be_in_any_code_page(tmp_path, encoding, words):
    text = re.sub("##.*", "", protocol_template("2d-7t")).encode("ascii", "ignore").decode()
    (tmp_path / "p.toml").write_bytes(f"# {words}\n{text}".encode(encoding))
    assert Protocol.load(tmp_path / "p.toml").geometry == Protocol.load("2d-7t").geometry


def test_help_is_printed_in_any_code_page():
    for command in main.commands:
        for charset in ("cp1252", "ascii"):
            assert CliRunner(charset=charset).invoke(main, [command, "--help"], catch_exceptions=False).exit_code == 0
