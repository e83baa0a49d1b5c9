"""From a store and binned rows to combined draws, intervals and scores."""
