"""The floor plan's steps: land patterns, placing, routing, planes, and the text of the KiCad board."""
