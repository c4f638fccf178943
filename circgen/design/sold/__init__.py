"""The catalogue of inductors, capacitors and resistors that are sold."""
