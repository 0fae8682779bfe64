"""Raw mosaics. One is filtered as a single grey image, so that a patch holds every colour.

The pattern serves wherever a pixel is compared with its neighbours: to estimate the noise, to
plan, to fill gaps and to find outliers. It also keeps the colours from leaking into each other.
"""
