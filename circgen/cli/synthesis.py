"""Commands that tune and make designs."""

import typer

commands = typer.Typer()
