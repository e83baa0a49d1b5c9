"""The compiled sampler, predictor and binning, built from ext/."""
