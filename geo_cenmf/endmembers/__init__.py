"""Finding a scene's materials. Arrays only."""
