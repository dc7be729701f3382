"""Values with signed components of uncertainty, and the operations that carry them."""
