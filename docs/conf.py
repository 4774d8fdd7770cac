"""Sphinx configuration. Building the manual runs each demo that has changed, for its pictures."""

import shutil
import subprocess
import sys
from pathlib import Path

import jupytext

import dolfinx_mixedelas

HERE = Path(__file__).parent
GALLERY = HERE / "gallery"

project = "dolfinx_mixedelas"
author = "The dolfinx_mixedelas developers"
copyright = f"2026, {author}"
release = dolfinx_mixedelas.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
html_theme = "furo"
html_title = project

GALLERY.mkdir(exist_ok=True)
for demo in sorted((HERE.parent / "demos").glob("*.py")):
    copy = GALLERY / demo.name
    if not copy.exists() or copy.read_bytes() != demo.read_bytes():
        subprocess.run(
            ["mpirun", "-n", "2", sys.executable, demo], cwd=GALLERY, check=True, timeout=900
        )
        notebook = jupytext.read(demo)
        jupytext.write(notebook, copy.with_suffix(".ipynb"))
        page = jupytext.writes(notebook, fmt="myst").replace("{code-cell}", "python")
        copy.with_suffix(".md").write_text(page)
        shutil.copy(demo, copy)
