"""``skridge denoise``."""

from __future__ import annotations

import time
import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from .. import _frontend
from .._files import registry
from .._files.convert import convert
from .._files.format import ImageFile
from . import axes, checks, cluster, images, inputs, samples, words, workers
from .batch import Batch, Event, Finished
from .error_map import ErrorMap
from .knowledge import Knowledge
from .options import NOISE_SOURCES, given, worded
from .outputs import Outputs, output_format
from .preview import Preview
from .report import Hint, attempt, writing


def run(options: Namespace) -> int:
    named = inputs.expand(options.inputs)
    outputs = Outputs(options, named)
    batch = Batch(options)
    sources = inputs.find_files(named, batch, options.recursive, outputs.folder)
    targets = outputs.assign(sources, batch)
    to_do = [source for source, target in targets.items() if not outputs.is_done(source, target)]
    batch.n_skipped = len(targets) - len(to_do)
    summarise = outputs.has_several or batch.n_skipped > 0
    with cluster.connected(options.scheduler) as client, batch.working_on(to_do, summarise):
        command = _Command(options, outputs, targets, to_do, client)
        n_workers = cores = 1
        if len(to_do) > 1 and not (client or options.backend == "cupy" or outputs.may_collide):
            cores = options.n_threads or _frontend.usable_cores()
            n_workers = workers.count(to_do, cores)
        if n_workers > 1:
            _ = command.knowledge  # once, for all the workers
            workers.run(command.work, to_do, n_workers, cores, batch.tell)
        else:
            for index in range(len(to_do)):
                command.work(index, options.n_threads, partial(batch.tell, index))
    return batch.status


@dataclass
class _Command:
    """What all the files of one command share."""

    options: Namespace
    outputs: Outputs
    targets: dict[Path, Path]  # those that are skipped too, so that resuming changes no result
    to_do: list[Path]
    client: Any

    def work(self, index: int, n_threads: int | None, tell: Callable[[Event], None]) -> None:
        start, source, line = time.perf_counter(), self.to_do[index], ""
        with attempt(source, self.options, tell):
            found = self._denoise_file(source, self.targets[source], n_threads, tell)
            line = f"{source} -> {self.targets[source]}: {found}"
        tell(Finished(line, time.perf_counter() - start))

    @cached_property
    def knowledge(self) -> Knowledge:
        """Built after the first file is read, as loading the library would delay its refusal."""
        return Knowledge(self.options, [*self.targets])

    def _denoise_file(
        self, source: Path, target: Path, n_threads: int | None, progress: _frontend.Progress
    ) -> str:
        options, outputs = self.options, self.outputs
        for path in filter(None, [target, options.preview, options.error_map]):
            outputs.check(source, path)
        file = axes.read(source, options)
        self._advise(source, file)
        file = convert(file, output_format(source, target, file.format), options.dtype)
        if options.nodata and (file.format.lossy or (options.quality and file.format.has_quality)):
            message = "lossy compression changes the no-data values; write PNG or TIFF to keep them"
            warnings.warn(message, stacklevel=1)
        if file.images[0].is_lazy and not self.client:
            n_threads = n_threads or _frontend.usable_cores()
        preview = options.preview and Preview(file.images[0], file.metadata.orientation, options)
        format = outputs.error_format
        errors = ErrorMap(file, format, options.error_map) if format else None

        with _frontend.one_denoising_warning() as held:
            found = [
                self._denoise_image(source, file, index, errors, n_threads, progress)
                for index in range(len(file.images))
            ]
        caption = worded(held[0], options) if held else ""

        file.history, file.quality = words.history(found, options), options.quality
        file.compute = cluster.runner(self.client, progress)
        # These come first. A lazy image still has its input then, the user can look during a long
        # run, and an output that exists means that its file is done.
        if preview:
            preview.write(options.preview, caption)
        if errors:
            errors.write(options.force)
        del preview, errors
        outputs.check(source, target)  # again: the work may have taken an hour
        with writing(target):
            registry.write(file, target, options.force)
        outputs.mark_written(target)
        return "; ".join(words.outcome(result, options) for result in found)

    def _denoise_image(
        self,
        source: Path,
        file: ImageFile,
        index: int,
        errors: ErrorMap | None,
        n_threads: int | None,
        progress: _frontend.Progress,
    ) -> words.Outcome:
        options, image, knowledge = self.options, file.images[index], self.knowledge
        progress(index / len(file.images))
        if image.bilevel:
            return words.Outcome([])
        noisy, clean = axes.frames(image.source or image, options), axes.frames(image, options)
        denoiser = knowledge.denoiser(source, file, index, noisy).set_params(n_threads=n_threads)
        if options.depth_axis == "auto":
            checks.hint_at_depth(noisy)
        mean, span = samples.mean_and_span(noisy)
        unmasked = Namespace(**vars(options) | {"nodata": None})
        own_errors = axes.frames(errors.images[index], unmasked) if errors else None
        job = images.Job(noisy, clean, own_errors, checks.Rounding(image))
        share = _frontend.part_of(progress, index, len(file.images))
        models = images.denoise_image(job, denoiser, share)
        job.rounding.warn(file.format)
        return words.Outcome(models, axes.describe(clean), mean, options.data_range or span)

    @cached_property
    def _series(self) -> list[Path]:
        return inputs.numbered_series([*self.targets])

    def _advise(self, source: Path, file: ImageFile) -> None:
        options = self.options
        if file.was_denoised:
            message = "it was already denoised by skridge; start from the original if you have it"
            warnings.warn(message, stacklevel=1)
        if self.client and not file.images[0].is_lazy:
            warnings.warn("only OME-Zarr is sent to the cluster; this is done here", stacklevel=1)
        estimated = not given(options, (*NOISE_SOURCES, "shared_noise"))
        # A camera numbers its photographs too, but changes its gain between them.
        photograph = "EXIF: ISOSpeedRatings" in file.contents
        if (
            estimated
            and source in self._series[:1]
            and not (photograph or file.images[0].sigma_name)
        ):
            message = (
                f"each of this series of {len(self._series)} files has its noise estimated alone; "
                "if they are frames of one video or stack, pass --shared-noise"
            )
            warnings.warn(Hint(message), stacklevel=1)
