"""The bundled stack-ups: four layers, 1.6 mm thick, with a ground plane under each face.

The thicknesses and permittivities are those of JLCPCB's catalogue (jlcpcb.com/impedance), from a third party's
transcription. It gives no frequency for them. The loss tangent is assumed.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class SoldStackup:
    """A symmetric stack-up that a board house sells. Lengths are in millimetres."""

    order_as: str  #: the board house's name for it
    prepreg: float  #: from each face to its plane
    core: float  #: between the planes
    line_width: float  #: of a 50 Ω microstrip
    prepreg_permittivity: float = 4.4
    core_permittivity: float = 4.6
    loss_tangent: float = 0.02
    outer_copper: float = 0.035
    inner_copper: float = 0.0152
    mask: float = 0.015
    mask_permittivity: float = 3.8

    @property
    def thickness(self) -> float:
        """Of the whole board."""
        return self.core + 2 * (self.inner_copper + self.prepreg + self.outer_copper + self.mask)


STACKUPS = {
    "fr4": SoldStackup("JLC04161H-7628E", prepreg=0.4284, core=0.6, line_width=0.78),
    "fr4-thin": SoldStackup("JLC04161H-7628", prepreg=0.2104, core=1.065, line_width=0.37),
    "fr4-thick": SoldStackup("JLC04161H-7628F", prepreg=0.6464, core=0.25, line_width=1.2),
}
