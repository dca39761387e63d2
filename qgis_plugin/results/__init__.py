"""A run's files, and the layers that show them."""
