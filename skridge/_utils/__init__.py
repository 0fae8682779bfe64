"""What knows nothing of denoising: array libraries, threads, late imports and warnings."""
