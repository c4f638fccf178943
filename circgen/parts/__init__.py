"""Varactors, inductors and capacitors, and the makers' files that describe them."""
