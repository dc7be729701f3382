"""Products in the formats of other communities."""
