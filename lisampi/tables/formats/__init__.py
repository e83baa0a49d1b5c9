"""From bytes and data frames to columns of raw cells."""
