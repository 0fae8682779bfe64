"""Single-image denoising with NL-Ridge: nothing to train, nothing to download."""

import lazy_loader

__version__ = "0.3.0"

# The public names are listed in __init__.pyi and load on first use, so that the command's
# --help does not wait for scikit-learn.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
