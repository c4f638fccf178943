"""The batch command."""

import typer

commands = typer.Typer()
