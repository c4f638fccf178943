"""Commands that show and write designs."""

import typer

commands = typer.Typer()
