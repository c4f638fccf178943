"""Shapes and a stack-up in (`geometry`), a passive network out (`network`), through `extraction.extract`."""
