"""A circuit and frequencies in, a scattering result out."""
