"""From the user's containers and shapes to stacks of images, and back."""
