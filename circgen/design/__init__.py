"""Quantities with units, design files, and starting values."""
