"""Internal: log-determinants, solves and traces. Only this layer knows how large n is."""
