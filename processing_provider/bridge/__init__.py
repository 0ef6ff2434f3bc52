"""What the algorithms share: from parameters and layers to the core, and back to styled layers."""
