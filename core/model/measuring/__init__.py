"""What a sample says of its scene: usable bands, noise, and the number of materials."""
