"""The time that `twin reproduce` takes on two cores, and the two results that it must reach.

    python benchmarks/reproduce.py [--quick] [--out DIR]

The command runs in a process of its own, report included. Other work on the machine stretches the wall time,
so the CPU time is given too. The exit status is 1 if a target is missed.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

WORKERS = 2
# "About" ten minutes, and about one.
SECONDS, SLACK = {False: 600, True: 60}, 1.25


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--out", type=Path, help="keep the report here")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-c", "from twin.cli.app import main; main()", "reproduce", "--json"]
        command += ["--workers", str(WORKERS), "--out", str(options.out or scratch)] + [
            "--quick"
        ] * options.quick
        start = time.monotonic()
        result = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        wall = time.monotonic() - start
    cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    states = result["tables"]["states"]
    fidelity = sum(state["fidelity"] for state in states) / len(states)
    on_events = sum(state["engine"] == "events" for state in states)
    limit = SECONDS[options.quick]
    checks = {
        f"{wall:.0f} s (about {limit} s), with {cpu:.0f} s of CPU time": wall <= SLACK * limit,
        f"average fidelity {fidelity:.5f} (at least 0.998)": fidelity >= 0.998,
        f"{on_events} of {len(states)} states on the event engine": options.quick or on_events == 25,
    }
    for claim in result["claims"]:
        if "predicted" in claim["claim"]:
            checks["{claim} {twin} against {paper} ({test})".format(**claim)] = claim["agrees"]
    for text, met in checks.items():
        print("ok    " if met else "MISSED", text)
    return 0 if all(checks.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
