"""Boards: their components, floor plans, KiCad files in and out, and the copper joined to a circuit."""
