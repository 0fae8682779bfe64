"""``skridge denoise``."""

from __future__ import annotations

import time
import warnings
from argparse import Namespace
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._files import registry
from .._files.convert import convert
from .._files.format import ImageFile
from .._files.record import FileError
from .._utils.warnings import one_denoising_warning
from . import axes, cluster, images, inputs, noise
from .checks import Rounding
from .outputs import Outputs, location, output_format
from .report import Batch, Hint, UsageError, in_terms_of_options, progress_bar, writing
from .samples import spread

_FILES_SAMPLED = 8  # for --shared-noise


def run(options: Namespace) -> int:
    named = inputs.expand(options.inputs)
    outputs = Outputs(options.output, named, options.force)
    batch = Batch(options.quiet)
    sources = inputs.find_files(named, batch)
    targets = outputs.assign(sources, batch)
    if options.preview:
        if len(sources) > 1:
            raise UsageError("--preview takes one input file")
        if location(options.preview) in map(location, [*sources, *targets.values()]):
            raise UsageError("--preview needs a name other than the input's and the output's")
    if options.shared_noise and options.sigma is not None:
        raise UsageError("--shared-noise estimates the noise, so it takes no --sigma")
    with cluster.connected(options.scheduler) as client:
        command = _Command(options, outputs, [*targets], client)
        for source, target in targets.items():
            with batch.attempt(source):
                command.denoise_file(source, target)
    return batch.status


@dataclass
class _Command:
    """What all the files of one command share."""

    options: Namespace
    outputs: Outputs
    sources: list[Path]
    client: Any

    def denoise_file(self, source: Path, target: Path) -> None:
        start, options, outputs = time.perf_counter(), self.options, self.outputs
        outputs.check(source, target)
        if options.preview:
            outputs.check(source, options.preview)
        file = axes.read(source, options)
        self._advise(source, file)
        file = convert(file, output_format(source, target, file.format), options.dtype)
        preview = self._start_preview(file)

        with one_denoising_warning() as held:
            found = self._denoise(file, source.name)
            held[:] = map(in_terms_of_options, held[:1])

        if preview and file.images[0].is_lazy:
            # Now, while its input is there, and so that the user can look during a long run.
            with writing(options.preview):
                preview.write(options.preview, "".join(held))
            preview = None
        outputs.check(source, target)  # again: the work may have taken an hour
        file.compute = cluster.runner(self.client, source.name, options.quiet)
        with writing(target):
            registry.write(file, target)
        outputs.mark_written(target)
        if preview:
            with writing(options.preview):
                preview.write(options.preview, "".join(held))
        if not options.quiet:
            seconds = time.perf_counter() - start
            print(f"{source} -> {target}: {'; '.join(found)} ({seconds:.1f} s)", flush=True)

    @cached_property
    def _denoiser(self) -> Any:
        """Built after the first file is read, as loading the library would delay its refusal."""
        denoiser = images.build_denoiser(self.options)
        if self.options.shared_noise:
            denoiser.set_params(noise_model=self._shared_noise(denoiser))
        return denoiser

    @cached_property
    def _series(self) -> list[Path]:
        return inputs.numbered_series(self.sources)

    def _denoise(self, file: ImageFile, label: str) -> list[str]:
        options, found = self.options, []
        denoiser = self._denoiser
        if file.images[0].is_lazy and not self.client and options.n_threads is None:
            from .._utils.threads import usable_cores

            denoiser = images.changed(denoiser, n_threads=usable_cores())
        for image in file.images:
            rounding = Rounding(image)
            with progress_bar(label, options.quiet or image.is_lazy) as progress:
                found.append(images.denoise_image(image, denoiser, options, rounding, progress))
            rounding.warn(holds_floats=not file.format.for_display)
        return found

    def _shared_noise(self, denoiser: Any) -> Any:
        samples, own = [], images.changed(denoiser)
        for index in spread(len(self.sources), _FILES_SAMPLED):
            # What is wrong with a file is reported when its turn comes.
            with warnings.catch_warnings(), suppress(FileError, OSError):
                warnings.simplefilter("ignore")
                file = axes.read(self.sources[index], self.options)
                frames = axes.frames(file.images[0], self.options)
                own = images.for_frames(denoiser, frames)
                samples.append(np.array(frames[len(frames) // 2]))
        try:
            flat = dict.fromkeys(["depth_axis", "patch_depth", "window_depth"])
            own.set_params(noise_model=self.options.noise_model, **flat)
            return noise.pooled(own, samples)
        except ValueError as error:
            raise UsageError(f"--shared-noise: {error}") from error

    def _advise(self, source: Path, file: ImageFile) -> None:
        options = self.options
        if self.client and not file.images[0].is_lazy:
            warnings.warn("only OME-Zarr is sent to the cluster; this is done here", stacklevel=1)
        estimated = options.sigma is None and not options.shared_noise
        # A camera numbers its photographs too, but changes its gain between them.
        photograph = "EXIF: ISOSpeedRatings" in file.contents
        if estimated and source in self._series[:1] and not photograph:
            message = (
                f"each of this series of {len(self._series)} files has its noise estimated alone; "
                "if they are frames of one film or stack, pass --shared-noise"
            )
            warnings.warn(Hint(message), stacklevel=1)

    def _start_preview(self, file: ImageFile) -> Any:
        if not self.options.preview:
            return None
        from .preview import Preview

        image = file.images[0]
        return Preview(image, file.metadata.orientation, self._denoiser.mosaic or image.mosaic)
