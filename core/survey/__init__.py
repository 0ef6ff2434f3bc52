"""The statistics of a ground survey: where to put plots, and what they say of a map."""
