"""The periodic steady state by harmonic balance, and the small signal and noise around it."""
