"""The package as a whole: its layers, its interface and its compiler cache."""

import ast
import re
import sys

import pytest
from helpers import ROOT, box, cantilever, run

from dolfinx import jit

import dolfinx_mixedelas as me

pytestmark = pytest.mark.serial

LAYERS = [
    "_dolfinx_check",
    "analytic",
    "core",
    "elements",
    "materials",
    "geometry",
    "forms",
    "solver",
    "postprocessing",
    "estimators",
    "adaptivity",
    "files",
    "problem",
    "__init__",
    "cli",
    "__main__",
]


def test_imports_run_one_way():
    package = ROOT / "dolfinx_mixedelas"
    for path in package.rglob("*.py"):
        parts = path.relative_to(package).with_suffix("").parts
        # Imports for type checking alone are inside an `if`, and do not count.
        statements = [
            node for node in ast.parse(path.read_text()).body if not isinstance(node, ast.If)
        ]
        for node in (node for statement in statements for node in ast.walk(statement)):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                target = (node.module or "__init__").split(".")[0]
                assert LAYERS.index(target) <= LAYERS.index(parts[0]), f"{path} imports {target}"


def test_all_is_the_documented_interface():
    page = (ROOT / "docs" / "api.md").read_text().split("## Exact solutions")[0]
    assert sorted(re.findall(r"auto(?:class|function|exception):: (\w+)", page)) == sorted(
        me.__all__
    )


def test_says_how_to_get_dolfinx():
    done = run(
        sys.executable, "-c", "import sys; sys.modules['dolfinx'] = None; import dolfinx_mixedelas"
    )
    assert done.returncode == 1
    assert 'pip install "dolfinx-mixedelas[binary]"' in done.stderr.splitlines()[-1]


def test_a_run_killed_while_compiling_does_not_break_the_next(folder):
    program = """if True:
        import os, sys, cffi
        from helpers import box, cantilever
        if sys.argv[1] == "die":
            cffi.FFI.compile = lambda *_, **__: os.kill(os.getpid(), 9)
        cantilever(box(2, 1), body_force=lambda x: x).solve()
    """
    options = {"cwd": ROOT / "tests", "env": {"XDG_CACHE_HOME": str(folder)}}
    assert run(sys.executable, "-c", program, "die", **options).returncode == -9
    assert list(folder.rglob("*.c")) and not list(folder.rglob("*.c.cached"))
    assert run(sys.executable, "-c", program, "live", **options).returncode == 0


def test_nothing_is_compiled_for_a_new_mesh_or_material():
    def work(n, E, nu):
        problem = cantilever(box(2, n), me.Isotropic(E=E, nu=nu), body_force=lambda x: x)
        problem.solve(solver="block")
        list(me.adapt(problem, max_cells=40))
        return set((jit.get_options()["cache_dir"] / "mixedelas").glob("*.c"))

    assert work(2, 1.0, 0.3) == work(3, 7.123e9, 0.4321)
