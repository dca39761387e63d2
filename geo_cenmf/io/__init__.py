"""Files to arrays and back. Knows no solver."""
