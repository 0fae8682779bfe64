"""The paper, on planes in units of the noise. Start with steps.py, which is its Algorithm 2."""
