"""S-parameters from ngspice transients: settle the pump, send in small pulses, and transform what comes out."""
