"""Run every code block of the given Markdown files, from the repository's root."""

import re
import subprocess
import sys
from pathlib import Path

INTERPRETERS = {"sh": ["bash", "-e", "-c"], "python": [sys.executable, "-c"]}

for name in sys.argv[1:]:
    for language, code in re.findall(
        r"^```(\S*)[^\n]*\n(.*?)^```", Path(name).read_text(), re.M | re.S
    ):
        if not language.startswith("{"):  # A directive of the manual is no code.
            print(f"== {name}\n{code}", flush=True)
            subprocess.run([*INTERPRETERS[language], code], check=True, timeout=3600)
