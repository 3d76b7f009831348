"""Remakes plant.png, the README's picture: the top of the report of `plant`. Needs Chromium."""

import os
import subprocess
import tempfile
from pathlib import Path

from PIL import Image

import steering

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --hide-scrollbars --window-size=1100,1200"
)
SHOWN = (0, 0, 1100, 944)  # the answer and the flight

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    steering.write_run(folder, steering.simulate(steering.build(steering.load_mission("plant"))))
    flags = [*FLAGS.split(), *["--no-sandbox"] * (os.geteuid() == 0)]
    files = [f"--user-data-dir={folder / 'profile'}", f"--screenshot={folder / 'shot.png'}"]
    subprocess.run(["chromium", *flags, *files, (folder / "report.html").as_uri()], check=True)
    picture = Image.open(folder / "shot.png").convert("RGB").crop(SHOWN)
    small = picture.quantize(256, Image.Quantize.FASTOCTREE)
    small.save(Path(__file__).with_name("plant.png"), optimize=True)
