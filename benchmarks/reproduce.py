"""How long `ipr reproduce` takes, against an earlier commit of this repository.

    python benchmarks/reproduce.py COMMIT [NAME ...]

The names choose runs or groups, as for `ipr reproduce`. Both versions use the libraries that are installed now, and
write to a temporary folder. With no names, it takes about as long as five times `make reproduce`.
"""

import io
import os
import subprocess
import sys
import tarfile
import time
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).parents[1]
ORDER = ("earlier", "present", "present", "earlier")
"""In this order, a steady drift in the machine's speed falls equally on both."""


def unpack(commit, folder):
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def seconds(checkout, arguments):
    with TemporaryDirectory() as out:
        command = [sys.executable, "-m", "ipr", "reproduce", *arguments, "--out", out]
        settings = os.environ | {"PYTHONPATH": str(checkout)}
        start = time.perf_counter()
        subprocess.run(command, cwd=out, env=settings, stdout=subprocess.DEVNULL, check=True)
        return time.perf_counter() - start


def main(commit, *names):
    with TemporaryDirectory() as earlier:
        unpack(commit, earlier)
        checkouts = {"earlier": earlier, "present": ROOT}
        for checkout in checkouts.values():
            seconds(checkout, [*names, "--quick"])  # so that neither is timed while it compiles

        totals = dict.fromkeys(checkouts, 0.0)
        for version in ORDER:
            taken = seconds(checkouts[version], names)
            totals[version] += taken
            print(f"{version}: {taken:.0f} s", flush=True)
    print(f"It takes {totals['present'] / totals['earlier']:.2f} times as long as at {commit}.")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
