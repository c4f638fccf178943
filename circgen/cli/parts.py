"""Commands about parts."""

import typer

commands = typer.Typer()
