"""Image files, read at full depth and written back with all that is not pixels.

``registry`` is the way in. Each format is one module, which ends with its ``Format``: what it can
hold, and how to read and write it. All of them read into an ``ImageFile`` of ``Image`` records.
"""
