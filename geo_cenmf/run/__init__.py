"""Sample a cube, fit a model, apply it by chunk."""
