"""Reading scenes, libraries, vectors and tables."""
