"""Commands that simulate a design's small signal."""

import typer

commands = typer.Typer()
