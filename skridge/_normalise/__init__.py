"""From an image and its noise model to planes of unit noise, and back."""
