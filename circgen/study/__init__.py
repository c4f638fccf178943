"""Work made of many simulations: runs, comparisons, tuning, design and sweeps."""
