"""Saves the first screen of the example's report as docs/images/report.png. It needs Chromium."""

import tempfile
from pathlib import Path

import simperf_polars as sp
from tests.browser import Report, chromium

roles = {"estimate": "est", "se": "se", "df": "df", "true": "delta", "method": "method", "rep": "rep"}
labels = {"delta": "Effect", "n": "Group size", "sd": "SD ratio", "method:pooled": "Student", "rel_error": "SE error"}
results = sp.Results(sp.example("ttest"), **roles, by=["sd", "delta", "n"], labels=labels)

with tempfile.TemporaryDirectory() as folder, chromium() as browser:
    results.report(path := Path(folder, "report.html"), title="Student's t-test against Welch's")
    page = Report(browser, path, viewport={"width": 940, "height": 700}).page
    box = page.locator("#map").bounding_box()
    page.screenshot(
        path="docs/images/report.png", clip={"x": 0, "y": 0, "width": 940, "height": box["y"] + box["height"] + 12}
    )
