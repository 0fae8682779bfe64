"""Image files, read at full depth and written back with all that is not pixels.

``formats`` is the way in. ``record`` is what every format reads into and writes from.
"""
