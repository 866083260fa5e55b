"""`python -m sparkling_tools` is the `sparkling` command."""

from sparkling_tools.cli import main

main(prog_name="sparkling")
