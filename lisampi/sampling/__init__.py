"""From scattered rows to a journal of draws on rank 0."""
