"""What a fit is: its options, schema, method, priors and forests."""
