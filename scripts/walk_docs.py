"""Run every example of the README and docs/ as a user would: each page from an empty folder, in order.

    python scripts/walk_docs.py [PAGE ...]

It runs the ``circgen`` and ``ngspice`` lines of ``sh`` blocks, and the ``python`` blocks, after writing each block that
follows a ``<!-- file: NAME -->`` line. It uses the circgen that is installed beside this Python. It takes some minutes.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    """Each example as (kind, text, file name); the kinds are file, sh and python."""
    pattern = r"(?:^<!-- file: (\S+) -->\n+)?^```(\w*)\n(.*?)^```"
    for name, language, text in re.findall(pattern, page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL):
        if name or language == "python":
            yield ("file" if name else "python"), text, name
        elif language == "sh":
            lines = text.replace("\\\n", " ").splitlines()
            yield from (("sh", line, "") for line in lines if line.startswith(("circgen ", "ngspice ")))


def walk(page):
    """The number of the page's examples that fail."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    failures = 0
    with tempfile.TemporaryDirectory() as folder:
        for kind, text, name in examples(page):
            if kind == "file":
                Path(folder, name).write_text(text, encoding="utf-8")
                continue
            start = time.perf_counter()
            command = ["sh", "-c", text] if kind == "sh" else [sys.executable, "-c", text]
            done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
            shown = text if kind == "sh" else "(Python)"
            print(f"{page.name}: status {done.returncode}, {time.perf_counter() - start:5.1f} s: {shown}", flush=True)
            if done.returncode:
                failures += 1
                print(done.stderr, flush=True)
    return failures


if __name__ == "__main__":
    sys.exit(1 if sum(map(walk, [Path(name) for name in sys.argv[1:]] or PAGES)) else 0)
