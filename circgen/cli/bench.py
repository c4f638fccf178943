"""Commands that measure large signals."""

import typer

commands = typer.Typer()
