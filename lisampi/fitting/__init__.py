"""A whole fit: read, deal, sample, gather, combine, store."""
