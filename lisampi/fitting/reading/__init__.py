"""Getting a training table into the ranks: by rank 0 alone, or each rank reading a stretch."""
