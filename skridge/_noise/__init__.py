"""Noise models, and their estimation from images."""
