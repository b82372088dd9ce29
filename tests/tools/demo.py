"""Serves generated pictures and a video on loopback, and prints URLs to try.

usage: demo.py TESSERA FOLDER
"""

import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
from PIL import Image

TOUR = """
Tessera is serving {media}. Ctrl-C stops it.

  A 2400 px original    {cache}/coast.jpg
  500 px, made from it  {cache}/coast.jpg?size=medium
  Cropped, as WebP      {cache}/spiral.jpg?w=300&h=300&fit=cover&fm=webp
  With transparency     {cache}/island.png?w=200
  A video to seek in    {cache}/clip.mp4
  What is held          {admin}/object?url=/coast.jpg
  Metrics               {admin}/metrics

Fetch one twice to see X-Cache change, then purge it:

  curl -s -D- -o/dev/null '{cache}/coast.jpg?w=640'
  {binary} purge /coast.jpg --admin {admin}
"""

# Name: the centre and width of a view of the Mandelbrot set.
PICTURES = {
    "coast.jpg": (-0.748 + 0.11j, 0.04),
    "spiral.jpg": (-0.7746 + 0.1242j, 0.012),
    "island.png": (-0.6 + 0j, 3.4),
}


def draw_fractal(file: Path, centre: complex, width: float) -> None:
    x, y = np.meshgrid(np.linspace(-1 / 2, 1 / 2, 1200), np.linspace(-1 / 3, 1 / 3, 800))
    points = (centre + width * (x + 1j * y)).ravel()
    escape = np.zeros(points.size)
    z, inside = points.copy(), np.arange(points.size)
    for step in range(1, 200):
        z = z * z + points
        left = np.abs(z) > 16
        escape[inside[left]] = step + 3 - np.log2(np.log2(np.abs(z[left])))
        z, points, inside = z[~left], points[~left], inside[~left]

    shade = np.sqrt(escape).reshape(*x.shape, 1)
    colours = (shade > 0) * (127.5 + 127.5 * np.cos(shade + np.array([3.0, 3.6, 4.2])))
    picture = Image.fromarray(colours.astype(np.uint8))
    if file.suffix == ".png":
        picture.putalpha(Image.fromarray(((shade == 0) | (shade > 2.6))[..., 0]).convert("L"))
    picture.resize((2400, 1600), Image.BICUBIC).save(file, quality=90)


def film_clip(file: Path) -> None:
    subprocess.run(
        ["ffmpeg", "-nostdin", "-v", "error", "-y", "-f", "lavfi", "-i", "testsrc2=640x360:d=30",
         "-preset", "ultrafast", "-g", "25", "-movflags", "+faststart", str(file)], check=True)


def generate(media: Path) -> None:
    """Makes the folder whole or not at all, so that an interrupted run does no harm."""
    print("Generating sample pictures and a video...", flush=True)
    draft = media.with_suffix(".draft")
    draft.mkdir(parents=True, exist_ok=True)
    for name, (centre, width) in PICTURES.items():
        draw_fractal(draft / name, centre, width)
    film_clip(draft / "clip.mp4")
    draft.rename(media)


def address(usual_port: int) -> str:
    """The usual port if it is free, else any."""
    try:
        with socket.create_server(("127.0.0.1", usual_port)):
            return f"127.0.0.1:{usual_port}"
    except OSError:
        return "127.0.0.1:0"


def serve(binary: str, media: Path, cache: Path) -> int:
    command = [binary, "serve", "--origin", str(media), "--cache-dir", str(cache),
               "--listen", address(8080), "--set", f"admin.listen={address(8081)}",
               "--set", "storage.disks.0.size=256MiB"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as daemon:
        for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(stop, lambda *_: daemon.terminate())
        urls = {}
        for line in daemon.stderr or ():
            sys.stderr.write(line)
            if found := re.search(r"(admin )?listening on (\S+)", line):
                urls["admin" if found[1] else "cache"] = f"http://{found[2]}"
                if len(urls) == 2:
                    print(TOUR.format(media=media, binary=binary, **urls), flush=True)
        return daemon.wait()


def main() -> None:
    binary, folder = sys.argv[1], Path(sys.argv[2])
    if not (folder / "media").exists():
        generate(folder / "media")
    sys.exit(serve(binary, folder / "media", folder / "cache"))


if __name__ == "__main__":
    main()
