"""From columns to bins."""
