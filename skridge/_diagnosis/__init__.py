"""Judges a result with no clean image, by holding its residual against the noise model."""
