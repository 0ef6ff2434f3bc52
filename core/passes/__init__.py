"""The ways over a scene: survey a sample, settle a solution on it, and map every pixel."""
