"""Plant one small bug at a time in the engine and the hub, and see whether a test notices.

`make mutate` runs this as a pytest plugin. The tests run once, to learn which lines each reaches.
Each mutant then gets a fork of that warm process, which runs those tests until one fails. So a
mutant costs a fraction of a second, and numba's kernels and the modules' constants are included.

A survivor needs a new test, or a line in harmless.txt under the reason that it is harmless.
"""

import ast
import os
import pkgutil
import re
import resource
import signal
from collections import Counter, defaultdict
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from time import process_time

import coverage
import hypothesis
from _pytest.runner import runtestprotocol

from mutation.mutants import mutants_of

PACKAGES = "bmiloop.engine", "bmiloop.graph.hub"
MODULES = "bmiloop.graph.supervision", "bmiloop.graph.recorder", "bmiloop.graph.sender"
HARMLESS = Path(__file__).with_name("harmless.txt")
_MOST_BYTES = 8 << 30


def pytest_addoption(parser):
    parser.addoption("--mutants", default="", help="only those whose name matches this pattern")
    parser.addoption("--mutants-from", type=Path, help="only those named in this file")
    parser.addoption("--budget-s", type=float, default=1e9, help="of tests, for each mutant")


def pytest_configure():
    # The first failing example is enough, so none is shrunk.
    parent = hypothesis.settings.get_profile("seeded")
    hypothesis.settings.register_profile("mutation", parent, phases=["explicit", "generate"])
    hypothesis.settings.load_profile("mutation")


def pytest_runtestloop(session):
    names = [*MODULES]
    for package in map(import_module, PACKAGES):
        names += (f"{package.__name__}.{m.name}" for m in pkgutil.iter_modules(package.__path__))
    modules = [import_module(name) for name in names if not name.endswith("warm_up")]
    every = [mutant for module in modules for mutant in mutants_of(module)]
    harmless = {line for line in HARMLESS.read_text().splitlines() if line and line[0] != "#"}
    option = session.config.option
    chosen = [m for m in every if m.name not in harmless and re.search(option.mutants, m.name)]
    if option.mutants_from:
        wanted = set(option.mutants_from.read_text().splitlines())
        chosen = [mutant for mutant in chosen if mutant.name in wanted]

    hunt = Hunt(session.items, modules, option.budget_s)
    hunt.check_null(chosen)
    survivors = []
    print(f"\n{len(chosen)} mutants to try, of {len(every)}. These survive:", flush=True)
    for mutant in chosen:
        if not hunt.kills(mutant):
            survivors.append(mutant)
            print(mutant.name, flush=True)
    stale = harmless - {mutant.name for mutant in every}
    print(*(f"No longer a mutant: {name}" for name in sorted(stale)), sep="\n")
    n_killed = len(chosen) - len(survivors)
    print(f"{n_killed} killed, {len(survivors)} survived, {len(harmless)} listed as harmless.")
    session.testsfailed = len(survivors) + len(stale)
    return True


class Hunt:
    """Runs the tests against one mutant after another, the likeliest to catch it first."""

    def __init__(self, items, modules, budget_s):
        self._items, self._budget_s = items, budget_s
        self._seconds, self._kills = [], defaultdict(Counter)
        files = [module.__file__ for module in modules]
        tracer = coverage.Coverage(data_file=None, include=files, config_file=False)
        with tracer.collect():
            for index, item in enumerate(items):
                tracer.switch_context(str(index))
                began_s = process_time()
                assert _passes(item), f"{item.nodeid} fails with no mutant"
                self._seconds.append(process_time() - began_s)
        self._tests_on = {file: tracer.get_data().contexts_by_lineno(file) for file in files}

    def check_null(self, mutants):
        """Rebuild their code with no edit. If a test failed then, a kill would prove nothing."""
        unedited = {(m.module, m.owner): replace(m, replacement=m.node) for m in mutants}
        failed = self._first_failure(unedited.values(), range(len(self._items)))
        assert failed is None, f"{self._items[failed].nodeid} fails in a fork with no edit"

    def kills(self, mutant):
        file = mutant.module.__file__
        lines = _lines_of_statement(mutant) if mutant.is_traced else self._tests_on[file]
        tests = {int(test) for line in lines for test in self._tests_on[file].get(line, ()) if test}
        if not self._tests_on[file]:  # a module of tables alone
            tests = range(len(self._items))
        near, far = self._kills[file, mutant.owner], self._kills[file]
        order = sorted(
            tests, key=lambda n: (self._seconds[n] + 0.01) / (1 + 10 * near[n] + far[n]) ** 2
        )
        killer = self._first_failure([mutant], order)
        if killer is not None:
            near[killer] += 1
            far[killer] += 1
        return killer is not None

    def _first_failure(self, mutants, order):
        reader, writer = os.pipe()
        if not (child := os.fork()):
            status = 1
            try:
                resource.setrlimit(resource.RLIMIT_AS, (_MOST_BYTES, _MOST_BYTES))
                os.write(writer, b"%d " % next(iter(order), 0))
                for mutant in mutants:
                    mutant.apply()
                status = 0 if all(self._try(index, writer) for index in order) else 1
            finally:
                os._exit(status)
        os.close(writer)
        with os.fdopen(reader) as begun:
            last = begun.read().split()[-1]
        return int(last) if os.waitpid(child, 0)[1] else None

    def _try(self, index, writer):
        if process_time() + self._seconds[index] / 4 > self._budget_s:
            return True
        os.write(writer, b"%d " % index)
        # A mutant that loops for ever is ended by this timer, which counts only our own CPU time.
        signal.setitimer(signal.ITIMER_PROF, 3 + 5 * self._seconds[index])
        return _passes(self._items[index])


def _passes(item):
    return not any(report.failed for report in runtestprotocol(item, log=False))


def _lines_of_statement(mutant):
    """Those of the innermost statement, up to the mutant, since coverage may name any of them."""
    line = mutant.node.lineno
    statements = [node for node in ast.walk(mutant.root) if isinstance(node, ast.stmt)]
    first = max(node.lineno for node in statements if node.lineno <= line)
    last = mutant.root.end_lineno if first == mutant.root.lineno else mutant.node.end_lineno
    return range(first, last + 1)
