"""Internal: the spatial filters S and R, as small interchangeable objects."""
