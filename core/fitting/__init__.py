"""Where a job's model comes from: a fit on a sample, or an earlier result."""
