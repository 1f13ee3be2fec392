"""Internal: from a formula, a table and W to checked arrays."""
