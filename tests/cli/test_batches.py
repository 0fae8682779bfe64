"""Trees of files: mirrored, converted, shared among processes, interrupted and resumed."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
from pictures import add_noise, astronaut

import skridge
from skridge._cli import workers

QUICK = "--sigma 10 --preset draft"
TREE = "a.jpg", "2024/b.PNG", "2024/june/a.jpg", "2025/c.tif"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and links")


def save(*names, side=32):
    for seed, name in enumerate(names):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        pixels = add_noise(astronaut(side, side), 10, seed).clip(0, 255).astype(np.uint8)
        PIL.Image.fromarray(pixels).save(name)


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def test_a_tree_is_mirrored_and_resumed(run):
    save(*(f"in/{name}" for name in (*TREE, ".thumbnails/d.png")))
    Path("in/2024/e.heic").touch()
    out, (warning,) = run(f"denoise in -o in/clean --recursive {QUICK}")
    whole = contents("in/clean")
    assert sorted(whole) == sorted(TREE)
    assert re.search(r"2024.e\.heic \(HEI.*convert", warning)
    assert re.search(r"\(\d+\.\d s, 2 of 4, about \d+ s left\)$", out[1])
    assert re.fullmatch(r"4 done, 0 skipped, 0 failed, 0 warned, in .*; 1 in other .*", out[4])

    os.remove("in/clean/2025/c.tif")
    (line, summary), _ = run(f"denoise in -o in/clean -r --skip-existing {QUICK}")
    assert "4 of 4" in line and summary.startswith("1 done, 3 skipped, 0 failed, 0 warned")
    assert contents("in/clean") == whole


def test_the_summary_counts_files_that_fail_or_draw_a_warning(run):
    save("in/a.png", "in/b.png")
    run(f"denoise in/b.png -o in/b.png --force {QUICK}")
    Path("in/c.png").touch()
    out, (warning, error) = run(f"denoise in -o out {QUICK}", status=1)
    assert "b.png: it was already denoised" in warning and "c.png" in error
    assert out[-1].startswith("2 done, 0 skipped, 1 failed, 1 warned")
    assert not run(f"denoise in -o out --force --quiet {QUICK}", status=1)[0]


def test_an_input_is_not_taken_for_its_own_finished_output(run):
    save("in/a.png")
    assert "is the input" in run("denoise in -o in --skip-existing", status=1)[1][0]


@posix_only
def test_a_loop_of_links_is_entered_once(run):
    save("in/x/a.png")
    Path("in/x/back").symlink_to("..")
    run(f"denoise in -o out --recursive {QUICK}")
    assert [*contents("out")] == ["x/a.png"]


def test_format_and_quality(run):
    save("in/a.png", "in/b.v2.tif", side=64)
    for quality in 40, 95:
        run(f"denoise in -o {quality} --format jpg --quality {quality} {QUICK}")
    low, high = contents("40"), contents("95")
    assert sorted(low) == ["a.jpg", "b.v2.jpg"] and low["a.jpg"].startswith(b"\xff\xd8")
    assert len(low["a.jpg"]) < 0.7 * len(high["a.jpg"])
    save("in/a.jpg")
    assert "same output" in run(f"denoise in -o out --format .png {QUICK}", status=1)[1][0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("-o out --format gif", ".gif files cannot be written"),
        ("-o out --format cr2", "read but not written"),
        ("-o b.png --format jpg", "contradicts"),
        ("-o b.png --quality 80", "JPEG and WebP"),
        ("-o b.jpg --quality 101", "from 1 to 100"),
        ("-o b.jpg --force --skip-existing", "not allowed with"),
    ],
)
def test_mistakes(run, arguments, message):
    save("a.png")
    assert message in run(f"denoise a.png {arguments}", status=2)[1][-1]
    assert os.listdir() == ["a.png"]


class TestWorkers:
    NAMES = tuple(f"in/{letter}.png" for letter in "abcdefghijklmn")

    def test_they_write_and_say_what_one_process_does(self, run, monkeypatch):
        save(*self.NAMES)
        os.truncate("in/c.png", 100)
        used, original = [], workers.run
        monkeypatch.setattr(
            workers, "run", lambda *given: used.append(given[2]) or original(*given)
        )
        results = []
        for n in 1, 3:
            out, err = run(f"denoise in -o out --force {QUICK} --n-threads {n}", status=1)
            results.append(([line.split(" (")[0] for line in out[:-1]], err, contents("out")))
            Path("out").rename(str(n))
        assert used == [3] and results[0] == results[1]

    def test_their_number_is_bounded_by_the_memory(self, run, monkeypatch):
        paths = [Path(f"{index}.jpg") for index in range(8)]
        for path in paths:
            path.write_bytes(bytes(1 << 20))
        monkeypatch.setattr(workers, "memory_size", lambda: 3e9)
        assert (workers.count(paths, 64), workers.count(paths, 2)) == (3, 2)

    def test_one_that_dies_fails_its_file_alone(self):
        events = []
        workers.run(_die_at_one, [*map(Path, "abcd")], 2, 2, lambda *event: events.append(event))
        lines = {index: x.line for index, x in events if isinstance(x, workers.Finished)}
        assert lines == {0: "done", 1: "", 2: "done", 3: "done"}
        assert [x.path for _, x in events if isinstance(x, workers.Message)] == ["b"]

    @posix_only
    def test_a_stopped_batch_leaves_whole_files_and_says_how_to_go_on(self, run):
        save(*self.NAMES, side=96)
        words = f"denoise in -o out {QUICK} --n-threads 2".split()
        environment = {**os.environ, "PYTHONPATH": str(Path(skridge.__file__).parents[1])}
        # So that the batch is still at work when the signal comes.
        np.save(
            "in/z.npy", np.zeros((4000, 4000), np.uint8) + np.uint8(add_noise(np.full(4000, 99)))
        )
        command = [sys.executable, "-m", "skridge", *words]
        with subprocess.Popen(
            command, env=environment, stdout=subprocess.PIPE, text=True
        ) as process:
            process.stdout.readline()
            process.send_signal(signal.SIGTERM)
            summary = process.stdout.readlines()[-1]
        assert process.returncode == 143 and "--skip-existing" in summary
        os.remove("in/z.npy")
        run(" ".join(words), "--skip-existing")
        run(f"denoise in -o expected {QUICK} --n-threads 1")
        assert contents("out") == contents("expected")


def _die_at_one(index, n_threads, tell):
    if index == 1:
        os._exit(9)
    tell(workers.Finished("done", 0))
