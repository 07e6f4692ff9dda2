"""Plant small errors in the source, one at a time, and list those that no quick test catches.

    .venv/bin/python scripts/mutate.py --count 200 --seed 1

It works on copies of the checkout, and is too slow for CI. mutmut cannot follow the `package_dir` of
setup.cfg, so this script makes its own mutants. A survivor is either a gap in the tests, or a change that
alters no result: read each one. `--all` also lists the caught mutants, each with the test that caught it.
"""

import argparse
import ast
import contextlib
import copy
import importlib
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import coverage
import pytest

CHECKOUT = Path(__file__).resolve().parent.parent
FOLDERS = ("fairness", "experiments/planning", "experiments/results")
QUICK_TESTS = "not packets and not slow"
BROAD_TESTS = "tests/recorded"  # these catch the most, so they run first, and outside the budget
STEP_TESTS = "tests/fairness/test_solver_steps.py"  # these run last, since more steps are no wrong result
LIBRARIES = ("pandas", "scipy.optimize", "scipy.sparse.csgraph", "numba", "pydantic", "typer", "hypothesis")
HANG_SECONDS = 150  # tests that take this much longer than their budget have hung, which counts as caught
MEMORY_BYTES = 4 * 2**30  # for each process, since a mutant can fill a list without end
LEAST_TEST_SECONDS = 0.01
LAST_TEST = "last-test"  # the file that names it
SWAPS = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
    ast.Pow: ast.Mult,
    ast.BitAnd: ast.BitOr,
    ast.BitOr: ast.BitAnd,
    ast.And: ast.Or,
    ast.Or: ast.And,
    ast.Lt: ast.GtE,
    ast.LtE: ast.Gt,
    ast.Gt: ast.LtE,
    ast.GtE: ast.Lt,
    ast.Eq: ast.NotEq,
    ast.NotEq: ast.Eq,
}
OPPOSITES = {"min": "max", "minimum": "maximum", "any": "all", "sum": "mean", "argmin": "argmax"}
OPPOSITES |= {second: first for first, second in OPPOSITES.items()}


class Mutant(NamedTuple):
    path: str
    line: int
    before: str
    after: str
    source: str  # of the whole file, with the error


def changed(node: ast.AST) -> ast.AST | None:
    """Return a copy of the node with one error in it, or None if no error is planted in such nodes."""
    mutated = copy.copy(node)
    match mutated:
        case ast.BinOp() | ast.AugAssign() | ast.BoolOp() if type(mutated.op) in SWAPS:
            mutated.op = SWAPS[type(mutated.op)]()
        case ast.Compare(ops=[first, *others]) if type(first) in SWAPS:
            mutated.ops = [SWAPS[type(first)](), *others]
        case ast.UnaryOp():
            return mutated.operand
        case ast.Constant(value=bool()):
            mutated.value = not mutated.value
        case ast.Constant(value=int() | float()):
            mutated.value = 2 * mutated.value or 1
        case ast.Attribute(attr=name) if name in OPPOSITES:
            mutated.attr = OPPOSITES[name]
        case ast.Name(id="min" | "max" | "any" | "all"):
            mutated.id = OPPOSITES[mutated.id]
        case _:
            return None
    return mutated


def working_nodes(node: ast.AST) -> Iterator[ast.AST]:
    """Yield all nodes below this one, but for type annotations."""
    annotations = getattr(node, "annotation", None), getattr(node, "returns", None)
    for child in ast.iter_child_nodes(node):
        if child not in annotations:
            yield child
            yield from working_nodes(child)


def mutants_of(path: Path) -> Iterator[Mutant]:
    """Yield every mutant of one file."""
    text = path.read_bytes()
    line_starts = [0, 0]  # lines are numbered from 1
    for line in text.splitlines(keepends=True):
        line_starts.append(line_starts[-1] + len(line))
    tree = ast.parse(text)
    in_f_strings = {
        id(inner) for node in ast.walk(tree) if isinstance(node, ast.JoinedStr) for inner in ast.walk(node)
    }
    for node in working_nodes(tree):
        mutated = changed(node)
        if mutated is None or id(node) in in_f_strings:
            continue
        after = ast.unparse(mutated)
        replacement = after if isinstance(node, ast.stmt) else f"({after})"
        start = line_starts[node.lineno] + node.col_offset
        end = line_starts[node.end_lineno] + node.end_col_offset
        source = text[:start].decode() + replacement + text[end:].decode()
        yield Mutant(str(path.relative_to(CHECKOUT)), node.lineno, ast.unparse(node), after, source)


def copy_checkout(folder: Path) -> Path:
    """Copy the checkout into a folder, in which its packages can then be imported. Return the copy."""
    checkout = folder / "checkout"
    shutil.copytree(CHECKOUT, checkout, ignore=shutil.ignore_patterns(".*"), dirs_exist_ok=True)
    (folder / "fairwire").mkdir(exist_ok=True)
    for marker in checkout.glob("*/__init__.py"):
        (folder / "fairwire" / marker.parent.name).symlink_to(marker.parent)
    return checkout


def record_coverage(folder: Path) -> None:
    """Run the quick tests once, and note the time of each and the lines that it reaches."""
    measured = [f"--cov={name}" for name in FOLDERS]
    options = ["--cov-context=test", "--cov-report=", f"--junitxml={folder / 'times.xml'}"]
    command = [sys.executable, "-m", "pytest", "-q", "-n", "auto", "-m", QUICK_TESTS, *measured, *options]
    environment = os.environ | {"COVERAGE_FILE": str(folder / "coverage")}
    subprocess.run(command, cwd=CHECKOUT, env=environment, check=True)


def seconds_by_test(folder: Path) -> dict[str, float]:
    seconds = {}
    for case in ElementTree.parse(folder / "times.xml").iter("testcase"):
        path = case.attrib["classname"].replace(".", "/")
        seconds[f"{path}.py::{case.attrib['name']}"] = max(float(case.attrib["time"]), LEAST_TEST_SECONDS)
    return seconds


def tests_for(
    mutant: Mutant, data: coverage.CoverageData, seconds: dict[str, float], budget: float
) -> list[str]:
    """Return the quickest tests that reach the mutant's line, or its file if the line runs on import."""
    by_line = data.contexts_by_lineno(str(CHECKOUT / mutant.path))
    contexts = set(by_line.get(mutant.line, [])) - {""}
    if not contexts:
        contexts = {context for some in by_line.values() for context in some}
    reaching = {context.rpartition("|")[0] for context in contexts} & seconds.keys()
    broad = {test for test in reaching if test.startswith(BROAD_TESTS)}
    chosen = sorted(broad, key=lambda test: (seconds[test], test))

    # Each further case of the same test function counts as slower, so that many functions get a turn.
    cases_seen: Counter[str] = Counter()
    cost = {}
    for test in sorted(reaching - broad, key=lambda test: (seconds[test], test)):
        function = test.partition("[")[0]
        cases_seen[function] += 1
        cost[test] = seconds[test] * cases_seen[function] ** 0.5
    for test in sorted(cost, key=lambda test: cost[test]):
        budget -= seconds[test]
        if budget < 0 and chosen:
            break
        chosen.append(test)
    return sorted(chosen, key=lambda test: test.startswith(STEP_TESTS))


class OnlyThese:
    """A pytest plugin that runs only some tests, in their order, and writes the last one's name to a file."""

    def __init__(self, tests: list[str], name_file: Path) -> None:
        self.tests = tests
        self.name_file = name_file

    def pytest_runtest_logstart(self, nodeid: str) -> None:
        self.name_file.write_text(nodeid)

    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> None:
        by_name = {item.nodeid: item for item in items}
        items[:] = [by_name[test] for test in self.tests if test in by_name]


def run_tests_and_exit(folder: Path, tests: list[str], budget: float) -> None:
    """In a forked process: run the tests on the copy in this folder."""
    os.setsid()
    os.chdir(folder / "checkout")
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True
    os.environ |= {"PYTHONPATH": str(folder), "PYTHONDONTWRITEBYTECODE": "1"}
    for output in sys.stdout, sys.stderr:
        os.dup2(os.open(os.devnull, os.O_WRONLY), output.fileno())
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))
    signal.alarm(round(budget + HANG_SECONDS))
    files = sorted({test.partition("::")[0] for test in tests})
    options = ["-x", "--tb=no", "-p", "no:cacheprovider", f"--basetemp={folder / 'scratch'}"]
    os._exit(pytest.main([*options, *files], plugins=[OnlyThese(tests, folder / LAST_TEST)]))


def catcher(mutant: Mutant, tests: list[str], budget: float) -> str | None:
    """Return the first of these tests that fails or hangs with the mutant in place, if one does."""
    if not tests:
        return None
    with tempfile.TemporaryDirectory() as name:
        checkout = copy_checkout(Path(name))
        (checkout / mutant.path).write_text(mutant.source)
        last_test = Path(name, LAST_TEST)
        last_test.write_text("the import of the tests")
        child = os.fork()
        if not child:
            run_tests_and_exit(Path(name), tests, budget)
        _, status = os.waitpid(child, 0)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(child, signal.SIGKILL)  # what a test that hung has left running
        if os.WIFSIGNALED(status):
            return f"a hang in {last_test.read_text()}"
        return last_test.read_text() if status else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--count", type=int, default=200, help="the size of the random sample")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=20, help="of narrow tests for each mutant")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the coverage for the next call")
    parser.add_argument("--all", action="store_true", help="list the caught mutants too")
    arguments = parser.parse_args()

    folder = (arguments.keep or Path(tempfile.mkdtemp())).resolve()
    if not (folder / "times.xml").exists():
        folder.mkdir(exist_ok=True)
        record_coverage(folder)
    data = coverage.CoverageData(str(folder / "coverage"))
    data.read()
    seconds = seconds_by_test(folder)

    paths = sorted(path for name in FOLDERS for path in (CHECKOUT / name).rglob("*.py"))
    population = [mutant for path in paths for mutant in mutants_of(path)]
    sample = random.Random(arguments.seed).sample(population, arguments.count)
    tests = [tests_for(mutant, data, seconds, arguments.seconds) for mutant in sample]
    for library in LIBRARIES:  # once, and not for each mutant
        importlib.import_module(library)

    # If the tests failed in a copy for another reason, every mutant would seem to be caught.
    unchanged = sample[0]._replace(source=(CHECKOUT / sample[0].path).read_text())
    if catcher(unchanged, max(tests, key=len), arguments.seconds):
        sys.exit("The tests fail without any mutant.")

    caught = 0
    with ProcessPoolExecutor() as pool:
        catchers = pool.map(catcher, sample, tests, [arguments.seconds] * len(sample))
        for mutant, test in zip(sample, catchers, strict=True):
            caught += bool(test)
            outcome = f"caught by {test}" if test else "survived"
            if arguments.all or not test:
                print(
                    f"{mutant.path}:{mutant.line}: {mutant.before}  →  {mutant.after}  ({outcome})",
                    flush=True,
                )
    print(f"The tests caught {caught} of {len(sample)} mutants, drawn from {len(population):,}.")


if __name__ == "__main__":
    main()
