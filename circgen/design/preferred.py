"""The E24 series of preferred values (IEC 60063)."""

import math

_E24 = (10, 11, 12, 13, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 39, 43, 47, 51, 56, 62, 68, 75, 82, 91)


def e24_neighbours(value: float) -> list[float]:
    """The E24 values on either side of a positive `value`, the nearer first; only one if it is in the series."""
    decade = math.floor(math.log10(value))
    series = [float(f"{digits}e{power}") for power in range(decade - 2, decade + 1) for digits in _E24]
    below = max(each for each in series if each <= value * (1 + 1e-9))
    above = min(each for each in series if each >= value * (1 - 1e-9))
    return sorted({below, above}, key=lambda each: abs(math.log(each / value)))
