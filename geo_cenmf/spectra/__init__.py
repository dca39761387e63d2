"""What is known about spectra: bands, resampling, units and matching. Arrays only."""
