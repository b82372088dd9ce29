"""Fills a folder with the demo's page, pictures and video.

usage: site_files.py FOLDER
"""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from PIL import Image

PAGE = ["index.html", "page.js", "reporter.js"]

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


def prepare(folder: Path) -> None:
    if not folder.exists():
        generate(folder)
    for name in PAGE:
        shutil.copy2(Path(__file__).with_name(name), folder)


if __name__ == "__main__":
    prepare(Path(sys.argv[1]))
