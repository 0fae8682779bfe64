"""Tells a progress bar, or the caller, how far a run has come."""

import contextlib
from collections.abc import Callable, Iterator

from tqdm.auto import tqdm

# Is told the share of a run that is done, on the calling thread. It may raise to cancel the run.
Progress = Callable[[float], None]
# Is told each further number of values, pixels times channels, that is done.
Advance = Callable[[float], None]


@contextlib.contextmanager
def meter(total: int, verbose: bool, progress: Progress | None = None) -> Iterator[Advance]:
    """Count up to `total` values, with a bar if `verbose`."""
    done, layout = 0.0, "{l_bar}{bar}| {elapsed}<{remaining}"
    bar = tqdm(total=total, desc="Denoising", bar_format=layout) if verbose and total else None

    def advance(values: float) -> None:
        nonlocal done
        done = min(done + values, total)
        if bar is not None:
            bar.update(done - bar.n)
        if progress is not None and total:
            progress(done / total)

    with contextlib.nullcontext() if bar is None else bar:
        yield advance
        advance(total)  # what rounding left
