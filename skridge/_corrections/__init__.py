"""What is done to an image before the method, or to its result afterwards."""
