"""Time and memory of each network on a CUDA GPU, at the paper preset's sizes, as a Markdown table.

Every call is made several times. Its checksum is of the output's bits, to compare between runs,
and reads "varies" if the calls differ. With random weights GeoCalib's focal ends at its bound, so
that checksum says little.
"""

import argparse
import contextlib
import itertools
import statistics
import sys
import time
import types
import zlib
from collections.abc import Callable, Iterator
from dataclasses import astuple, replace
from typing import Any
from unittest import mock

import numpy as np
import torch

from harness import comma_list, print_table
from vidmap_hloc.geometry.sizes import resize
from vidmap_hloc.models.factory import Models
from vidmap_hloc.models.learned.weights import Weights
from vidmap_hloc.models.options import DENSE_MATCHERS, ModelOptions
from vidmap_hloc.pipeline.options import Options, make_options
from vidmap_hloc.support.commands import Parser, exit_status_of
from vidmap_hloc.video.frame import Frame

COLUMNS = "Model", "Call", "Time", "Peak allocated", "Peak reserved", "Checksum"
# Each model, and the setting that chooses it.
KINDS = {
    **dict.fromkeys(("romav2", "roma", "tiny-roma", "lightglue"), "matcher"),
    "aliked": "seeds",
    "da3": "depth",
    "da3-nested": "depth",
    "megaloc": "retrieval",
    "geocalib": "focal",
}
# A 4:3 frame, and what the tracker shrinks it to.
FULL_SIZE, WORKING_SIZE = (1600, 1200), (1154, 866)
_REPEATS = 5

Call = tuple[str, Callable[[], Any]]


def frames() -> Iterator[Frame]:
    """A pan over squares of random colours."""
    width, height = FULL_SIZE
    noise = np.random.default_rng(0).integers(0, 256, (height // 8, width // 8, 3), np.uint8)
    scene = np.repeat(np.repeat(noise, 8, axis=0), 8, axis=1)
    for index in itertools.count():
        rgb = np.roll(scene, 12 * index, axis=1)
        yield Frame(index, 0.0, resize(rgb, WORKING_SIZE)[..., 1].copy(), rgb.view)


@contextlib.contextmanager
def random_weights() -> Iterator[None]:
    """No checkpoint is read, so each network keeps the weights that it is built with."""
    complete = types.SimpleNamespace(missing_keys=[])
    with contextlib.ExitStack() as stack:
        for patch in (
            mock.patch.object(Weights, "state", return_value={"model": {}}),
            mock.patch.object(Weights, "hub_file"),
            mock.patch.object(torch.nn.Module, "load_state_dict", lambda *_, **__: complete),
            mock.patch("safetensors.torch.load_file"),
            mock.patch("safetensors.torch.load_model", return_value=([], [])),
        ):
            stack.enter_context(patch)
        with contextlib.suppress(ImportError):
            stack.enter_context(mock.patch("geocalib.geocalib.GeoCalib.flexible_load"))
        torch.manual_seed(0)
        yield


def dense_calls(models: Models, options: Options, pictures: list[Frame]) -> Iterator[Call]:
    """Each call is to a new frame, whose features are computed in it."""
    points = np.random.default_rng(0).uniform(0, WORKING_SIZE, (options.tracking.max_tracks, 2))
    matcher: Any = models.matcher(1)
    new, *earlier = pictures
    window = [matcher.view(picture) for picture in earlier[: max(options.tracking.hops)]]
    sources = [window[hop - 1] for hop in (1, *options.tracking.hops)]

    def follow() -> Any:
        return astuple(matcher.follow(window[0], None, matcher.view(new), points, None))

    def keyframe() -> Any:
        target = matcher.view(new)
        matcher.prepare(sources, target)
        return [astuple(matcher.match(source, target, points, None)) for source in sources]

    def loop() -> Any:
        wide = models.matcher(1, for_loops=True)
        return astuple(wide.match(wide.view(earlier[0]), wide.view(new), points, None))

    yield "a frame", follow
    yield "a loop pair, one way", loop
    # The tracker holds the features of the whole window.
    for view in window:
        matcher.match(view, view, points, None)
    yield f"a keyframe, {len(sources)} pairs", keyframe


def calls(kind: str, models: Models, options: Options) -> Iterator[Call]:
    pictures = list(itertools.islice(frames(), max(30, options.models.focal_views)))
    first, second = pictures[:2]
    if kind == "matcher" and options.models.matcher in DENSE_MATCHERS:
        yield from dense_calls(models, options, pictures)
    elif kind == "matcher":
        matcher = models.matcher(1)
        points, _ = models.seeder()(first, options.tracking.max_tracks)
        views = matcher.view(first), matcher.view(second)
        yield "a pair", lambda: astuple(matcher.match(*views, points, None))
    elif kind == "seeds":
        # A copy, because the keypoints of a picture are kept.
        yield "a keyframe", lambda: models.seeder()(replace(first), options.models.keypoints)
    elif kind == "depth":
        yield "a keyframe", lambda: astuple(models.depth()(first))
    elif kind == "retrieval":
        # Not `models.retrieval`, which loads the network anew in every call.
        describe = models._networks.get(options.models.retrieval)
        yield "a keyframe", lambda: describe([first])
    else:
        yield "a keyframe, and its own fit", lambda: models.focal()([first])
        yield f"{len(pictures)} keyframes, and their fit", lambda: models.focal()(pictures)


def checksum(output: Any) -> int:
    if isinstance(output, list | tuple):
        output = list(map(checksum, output))
    return zlib.crc32(np.asarray(output, np.float64).tobytes())


def measure(call: Callable[[], Any]) -> list[str]:
    """The first call warms up. Outputs are on the CPU, so a call has waited for the GPU."""
    torch.cuda.empty_cache()
    torch.cuda.reset_peak_memory_stats()
    seconds, checksums = [], set()
    for _ in range(1 + _REPEATS):
        start = time.perf_counter()
        output = call()
        seconds.append(time.perf_counter() - start)
        checksums.add(checksum(output))
    return [
        f"{1000 * statistics.median(seconds[1:]):.0f} ms",
        f"{torch.cuda.max_memory_allocated() / 1e9:.1f} GB",
        f"{torch.cuda.max_memory_reserved() / 1e9:.1f} GB",
        f"{checksums.pop():08x}" if len(checksums) == 1 else "varies",
    ]


def rows(arguments: argparse.Namespace) -> Iterator[list[str]]:
    options = make_options("paper", settings={"models.batch_size": arguments.batch_size})
    for name in arguments.models:
        shared = {"device": "cuda", "weights_dir": arguments.weights_dir}
        chosen = ModelOptions(**shared, batch_size=arguments.batch_size, **{KINDS[name]: name})
        with random_weights() if arguments.random else contextlib.nullcontext():
            models = Models(chosen, arguments.threads)
            with models.stage():
                for label, call in calls(KINDS[name], models, replace(options, models=chosen)):
                    yield [f"`{name}`", label, *measure(call)]
                del call


def main() -> int:
    parser = Parser(description=__doc__)
    add = parser.add_argument
    add("--models", type=comma_list, default=list(KINDS), metavar="NAME,...", help="default: all")
    add("--weights-dir", metavar="DIR", help="as for vidmap run")
    add("--random", action="store_true", help="use random weights")
    add("--batch-size", type=int, default=ModelOptions().batch_size, metavar="N")
    add("--threads", type=int, default=4, metavar="N")

    def job() -> None:
        arguments = parser.parse_args()
        if unknown := set(arguments.models) - set(KINDS):
            parser.error(f"there is no model {min(unknown)}: choose from {', '.join(KINDS)}")
        print_table(COLUMNS, rows(arguments))
        print(f"\n{torch.cuda.get_device_name()}, torch {torch.__version__}")

    return exit_status_of(parser.prog, job)


if __name__ == "__main__":
    sys.exit(main())
