"""Reports in a real browser."""

import os
import re
import shutil
import subprocess

import pytest

import twin

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
HOSTILE = "<script>console.error(1)</script><img src=x onerror=alert(1)> $\\x$"
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --enable-logging=stderr --dump-dom"
)

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")


def open_page(path):
    """The page as the browser holds it, and what it wrote to its console."""
    flags = [
        *FLAGS.split(),
        f"--user-data-dir={path.parent / 'profile'}",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    done = subprocess.run(
        [CHROMIUM, *flags, path.as_uri()], capture_output=True, encoding="utf-8", timeout=120
    )
    return done.stdout, [line for line in done.stderr.splitlines() if ":CONSOLE" in line]


def test_the_check_hears_a_console_error(tmp_path):
    (tmp_path / "page.html").write_text(HOSTILE.split("<img")[0])
    assert open_page(tmp_path / "page.html")[1]


def run(scenario):
    return twin.run(scenario)


def sweep(scenario):
    return twin.sweep(scenario, {"network.channels": [4, 8]}, seeds=2)


@pytest.mark.parametrize("command", [run, sweep])
def test_a_report_opens_offline_without_errors_and_keeps_a_name_as_text(command, tmp_path):
    command(twin.load("examples/analog", {"name": HOSTILE, "runs": 2000, "seed": 1})).save(tmp_path)
    page, console = open_page(tmp_path / "report.html")
    assert console == []
    assert "&lt;script&gt;console.error(1)" in page
    assert "<script" not in page
    links = re.findall(r'<(?:img|link)[^>]* (?:src|href)="([^"]{0,5})', page)
    assert len(links) > 1
    assert set(links) == {"data:"}
