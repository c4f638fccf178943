"""Bringing a built board up: fit the model to its measurement, and find what to dial next."""
