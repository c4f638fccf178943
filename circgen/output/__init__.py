"""Touchstone files, plots, schematics and reports."""
