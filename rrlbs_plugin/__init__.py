"""The plugin's life cycle, and its example models."""
