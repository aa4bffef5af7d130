"""Write frames as MP4 or GIF."""

import io
import itertools
import signal
import subprocess
from collections.abc import Iterator
from pathlib import Path

from PIL import Image

from stromata.support.arrays import Array
from stromata.support.files import atomic, write_bytes

MOVIE_TYPES = (".mp4", ".gif")
# H.264 as every player takes it, which needs even sides. A rate factor of 10 keeps single cells sharp.
ENCODING = "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white -vcodec libx264 -pix_fmt yuv420p -crf 10"


def write_movie(frames: Iterator[Array], path: Path, fps: float) -> None:
    if path.suffix.lower() == ".gif":
        first, *rest = map(to_palette, frames)
        first.save(gif := io.BytesIO(), "gif", save_all=True, append_images=rest, duration=1000 / fps, loop=0)
        write_bytes(path, gif.getvalue())
    else:
        with atomic(path) as partial:
            _write_mp4(frames, partial, fps)


def _write_mp4(frames: Iterator[Array], path: Path, fps: float) -> None:
    """ffmpeg is called directly, since imageio's writer does not look at how it ended."""
    from imageio_ffmpeg import get_ffmpeg_exe  # type: ignore[import-untyped]

    first = next(frames)
    source = f"-f rawvideo -pix_fmt rgb24 -s {first.shape[1]}x{first.shape[0]} -r {fps} -i -"
    options = f"-y -loglevel error -xerror {source} {ENCODING}".split()
    command = [get_ffmpeg_exe(), *options, f"file:{path}"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as ffmpeg:
        assert ffmpeg.stdin
        try:
            for frame in itertools.chain([first], frames):
                try:
                    ffmpeg.stdin.write(frame.reshape(first.shape).tobytes())
                except OSError:  # It has ended, and says why below.
                    break
        finally:
            said = ffmpeg.communicate()[1].decode(errors="replace").strip()
    if said:  # Some versions end with status 0 though they could not finish the file.
        raise OSError(f"ffmpeg failed: {said.splitlines()[0].rpartition(': ')[2]}")
    if ffmpeg.returncode:
        cause = signal.strsignal(-ffmpeg.returncode) if ffmpeg.returncode < 0 else f"exit status {ffmpeg.returncode}"
        raise OSError(f"ffmpeg failed: {cause}")


def to_palette(pixels: Array) -> Image.Image:
    """This method keeps a rare colour, such as a few green cells, where the usual one merges it away."""
    return Image.fromarray(pixels).quantize(255, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
