"""Write a result to memory or to a folder, read it back, and derive areas and reports from it."""
