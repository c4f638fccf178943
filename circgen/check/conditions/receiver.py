"""The noise figure of the receiver, from the antenna's port, beside the transmitter."""

from dataclasses import replace

import numpy as np

from circgen.check.conditions.antenna import ANTENNA, RECEIVER, TRANSMITTER
from circgen.check.datasheet import Line
from circgen.circuit.subcircuit import Circuit
from circgen.design.quantity import format_quantity
from circgen.design.schema import Design
from circgen.design.targets import Targets
from circgen.engines import pss
from circgen.engines.drive import Drive
from circgen.errors import OscillationError, SimulationError, UnsupportedError
from circgen.measure.limits import Reading


def receiver_line(design: Design, circuit: Circuit, targets: Targets, dbm: float) -> Line:
    """At its worst on both sides of a carrier at the band's ends and middle."""
    offset, model = targets.receiver_offset_hz, pss.NoiseModel.of(design.values())
    title = f"Noise figure {format_quantity(offset, 'Hz')} beside {dbm:+g} dBm"
    line, found = Line("receiver_nf_db", "receiver", title, "dB", None, most=targets.receiver_nf_db), []
    for carrier in targets.across(3).tolist():
        hertz = carrier + np.array([-offset, offset])
        try:
            noise = pss.noise_factors(circuit, hertz, ANTENNA, RECEIVER, 0, model, Drive(dbm, carrier, TRANSMITTER))
        except (SimulationError, UnsupportedError) as error:
            reading = None if isinstance(error, OscillationError) else Reading()
            return replace(line, where=error.within_engine, reading=reading)
        side = int(noise.without_load.argmax())
        source = max((share[side], name) for name, share in noise.shares.items())[1]
        found.append((float(10 * np.log10(noise.without_load[side])), noise.error_db, carrier, source))
    value, _, carrier, source = max(found)
    where = f"carrier at {format_quantity(carrier, 'Hz', 6)}; most is from {source}"
    reading = Reading.within(value, max(each[1] for each in found))
    return replace(line, value=value, where=where, hertz=carrier, reading=reading)
