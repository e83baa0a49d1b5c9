"""The study behind docs/choosing-shards.md and docs/binary.md."""
