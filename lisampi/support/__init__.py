"""Errors, messages, files and signals: what every other folder may use."""
