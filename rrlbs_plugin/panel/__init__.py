"""The result panel. It shows what the core reads, and starts the algorithms."""
