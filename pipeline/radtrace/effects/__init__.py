"""Sources of error: their PDF shapes, correlation forms and identity."""
