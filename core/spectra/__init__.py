"""Mathematics on spectra that several methods share. Arrays are (bands, pixels)."""
