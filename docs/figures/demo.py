"""Stacks the first two figures of a run's report into demo.png. Give it the run's folder."""

import io
import sys
from pathlib import Path

import numpy as np
from PIL import Image

from polarig.controller.report.drawing import render
from polarig.controller.report.writing import read_report

report = read_report(Path(sys.argv[1]))
figures = [Image.open(io.BytesIO(render(p, report.simulated, "png"))) for p in report.plots[:2]]
picture = (
    Image.fromarray(np.vstack(figures)).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
)
picture.save(Path(__file__).with_suffix(".png"), optimize=True)
