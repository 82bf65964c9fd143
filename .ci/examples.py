"""Runs the `sh` and `python` blocks of Markdown pages, each page in order in its own empty folder.

A `toml` block whose first line is a comment with a file name is written to that file. Blocks that need a
lab's data, a cluster or minutes are marked `console` or `text`, and are not run.
"""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RUNNERS = {"sh": ["bash", "-ec"], "python": [sys.executable, "-c"]}

for page in sys.argv[1:]:
    started = time.monotonic()
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", Path(page).read_text(encoding="utf-8"), re.M | re.S)
    with tempfile.TemporaryDirectory() as folder:
        for language, code in blocks:
            if language == "toml" and (name := re.match(r"# ([\w.-]+\.toml)\n", code)):
                Path(folder, name[1]).write_text(code, encoding="utf-8")
            elif language in RUNNERS:
                done = subprocess.run([*RUNNERS[language], code], cwd=folder, capture_output=True, text=True)
                if done.returncode:
                    sys.exit(f"{page}: this example failed\n{code}\n{done.stderr}")
    count = sum(language in RUNNERS for language, _ in blocks)
    print(f"{page}: {count} examples ran in {time.monotonic() - started:.0f} s", flush=True)
