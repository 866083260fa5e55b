"""The commands of the reconstruction hand-off."""

import click

COMMANDS: tuple[click.Command, ...] = ()
