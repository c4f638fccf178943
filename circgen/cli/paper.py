"""Commands that reproduce the paper."""

import typer

commands = typer.Typer()
