"""Factorising the conversion matrix: densely between few nonlinear branches, or sparsely as a whole."""
