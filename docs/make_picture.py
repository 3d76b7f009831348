"""Remakes the pictures of the README and the tutorial. Needs Chromium and its driver."""

import os
import shutil
import subprocess
import sys
import tempfile
from io import BytesIO
from pathlib import Path

from PIL import Image
from selenium import webdriver

DOCS = Path(__file__).resolve().parent
YARD = DOCS.parent / "examples" / "yard"
SURVEY = "drone.response_time=3", "truth.vane_offset=15", "truth.height_error=0.4"
COMMANDS = [
    ["init", f"{YARD}.geojson", "--out", "yard.toml", "--wind", "3 m/s from W"],
    ["launch", "yard.toml", "--speed", "max", "--set", "readings.end=90", "--out", "flight"],
    ["invert", "yard.toml", f"{YARD}_walk.csv", "--out", "walk"],
    ["launch", "plant", "--speed", "max", *(f"--set={key}" for key in SURVEY), "--out", "plant"],
]
# The run, and the first and last section of its report that are shown.
SHOTS = {
    "tutorial-flight": ("flight", 0, 1),
    "tutorial-walk": ("walk", 2, 2),
    "plant": ("plant", 0, 1),
}
FLAGS = "--headless --disable-background-networking --hide-scrollbars --window-size=1100,2400"


def save(picture, name):
    small = picture.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
    small.save(DOCS / f"{name}.png", optimize=True)


options = webdriver.ChromeOptions()
for flag in [*FLAGS.split(), *["--no-sandbox"] * (os.geteuid() == 0)]:
    options.add_argument(flag)
service = webdriver.ChromeService(shutil.which("chromedriver"))
with tempfile.TemporaryDirectory() as folder:
    for command in COMMANDS:
        subprocess.run([sys.executable, "-m", "steering", *command], cwd=folder, check=True)
    save(Image.open(Path(folder, "yard.png")), "tutorial-site")
    with webdriver.Chrome(options, service) as browser:
        for name, (run, first, last) in SHOTS.items():
            browser.get(Path(folder, run, "report.html").as_uri())
            boxes = [section.rect for section in browser.find_elements("tag name", "section")]
            top, bottom = first and boxes[first]["y"], boxes[last]["y"] + boxes[last]["height"]
            shot = Image.open(BytesIO(browser.get_screenshot_as_png()))
            save(shot.crop((0, top, shot.width, bottom + 8)), name)
