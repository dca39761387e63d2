"""From pixels to fractions, given the materials. Arrays only."""
