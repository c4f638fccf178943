"""Commands that exchange results with other tools."""

import typer

commands = typer.Typer()
