"""One file for each algorithm. They import the core's jobs only when they run."""
