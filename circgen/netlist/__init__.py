"""From a design to SPICE text, and from ngspice's flat listing to elements."""
