"""Small wrong edits of the source, and how to put one into a running process."""

import ast
import copy
import inspect
import sys
from collections import Counter
from dataclasses import dataclass

import numpy as np

_SWAPS = {
    ast.Lt: ast.LtE,
    ast.LtE: ast.Lt,
    ast.Gt: ast.GtE,
    ast.GtE: ast.Gt,
    ast.Eq: ast.NotEq,
    ast.NotEq: ast.Eq,
    ast.In: ast.NotIn,
    ast.NotIn: ast.In,
    ast.Is: ast.IsNot,
    ast.IsNot: ast.Is,
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.FloorDiv,
    ast.FloorDiv: ast.Mult,
    ast.Div: ast.Mult,
}
_OPPOSITES = {"min": "max", "max": "min", "any": "all", "all": "any"}


@dataclass(frozen=True)
class Mutant:
    """One edit of one function or constant. Its name stays the same when lines move."""

    module: object
    owner: str  # such as "Gate.ask"
    root: ast.AST  # the function or the assignment
    node: ast.AST
    replacement: ast.AST
    name: str

    @property
    def is_traced(self):
        """Whether coverage can tell which tests reach it. It cannot for constants and kernels."""
        decorators = map(ast.unparse, getattr(self.root, "decorator_list", []))
        return isinstance(self.root, ast.FunctionDef) and "kernel" not in decorators

    def apply(self):
        """Change this process for good, so fork first."""
        root = copy.deepcopy(self.root, {id(self.node): self.replacement})
        if isinstance(root, ast.FunctionDef):
            root.decorator_list, root.returns = [], None
            if "." in self.owner:  # in a class of its own, so that `super()` still compiles
                holder = ast.parse("class Holder: pass").body[0]
                holder.body, root = [root], holder
        names = dict(vars(self.module))
        code = ast.fix_missing_locations(ast.Module([root], []))
        exec(compile(code, self.module.__file__, "exec"), names)
        *classes, name = self.owner.split(".")
        old = vars(getattr(self.module, classes[0]) if classes else self.module)[name]
        new = vars(names["Holder"])[name] if classes else names[name]
        function = getattr(old, "fget", old)
        np.seterr(over="ignore")  # compiled integers wrap around with no warning
        if inspect.isfunction(function):
            function.__code__, function.__defaults__ = new.__code__, new.__defaults__
        elif hasattr(old, "py_func"):  # A mutated kernel runs as plain Python.
            old.py_func.__code__ = new.__code__
            setattr(self.module, name, old.py_func)
        else:
            for module in list(sys.modules.values()):
                if module.__name__.startswith("bmiloop") and vars(module).get(name) is old:
                    setattr(module, name, new)
            for kernel_name, kernel in list(vars(self.module).items()):
                # A compiled kernel has the old value built in, so it must run as plain Python.
                if hasattr(kernel, "py_func") and name in kernel.py_func.__code__.co_names:
                    setattr(self.module, kernel_name, kernel.py_func)


def mutants_of(module):
    seen = Counter()
    for owner, root in _owners(ast.parse(inspect.getsource(module)).body):
        for node in _walk(root):
            for replacement in _replacements(node, root):
                before, after = (" ".join(ast.unparse(n).split()) for n in (node, replacement))
                name = f"{module.__name__.removeprefix('bmiloop.')}:{owner}: {before} => {after}"
                seen[name] += 1
                name += f" ({seen[name]})" if seen[name] > 1 else ""
                yield Mutant(module, owner, root, node, replacement, name)


def _owners(body, prefix=""):
    for node in body:
        if isinstance(node, ast.ClassDef):
            yield from _owners(node.body, f"{node.name}.")
        elif isinstance(node, ast.FunctionDef):
            yield prefix + node.name, node
        elif isinstance(node, ast.Assign | ast.AnnAssign) and not prefix:
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            if isinstance(target, ast.Name) and target.id.isupper():
                yield target.id, node


def _walk(node):
    """Every node but for annotations, and the wording of texts and errors."""
    yield node
    for field, value in ast.iter_fields(node):
        for child in value if isinstance(value, list) else [value]:
            is_code = isinstance(child, ast.AST) and field not in ("annotation", "returns")
            if is_code and not isinstance(child, ast.JoinedStr | ast.Raise):
                yield from _walk(child)


def _changed(node, **fields):
    node = copy.copy(node)
    vars(node).update(fields)
    return node


def _replacements(node, root):
    match node:
        case ast.Compare():
            for n, op in enumerate(node.ops):
                yield _changed(node, ops=[*node.ops[:n], _SWAPS[type(op)](), *node.ops[n + 1 :]])
        case ast.BinOp() if type(node.op) in _SWAPS:
            yield _changed(node, op=_SWAPS[type(node.op)]())
        case ast.BoolOp():
            for dropped in node.values:
                rest = [value for value in node.values if value is not dropped]
                yield _changed(node, values=rest) if len(rest) > 1 else rest[0]
        case ast.UnaryOp(op=ast.Not() | ast.USub()):
            yield node.operand
        case ast.IfExp():
            yield from (node.body, node.orelse)
        case ast.Call(func=ast.Name(id=name)) if name in _OPPOSITES:
            yield _changed(node, func=ast.Name(_OPPOSITES[name], ast.Load()))
        case ast.Constant(value=bool(value)):
            yield ast.Constant(not value)
        case ast.Constant(value=int(value) | float(value)):
            yield ast.Constant(value * 2 if value > 2 else value + 1)
        case ast.Expr(value=ast.Call() | ast.Yield() | ast.YieldFrom()) | ast.AugAssign():
            is_yield = isinstance(node.value, ast.Yield | ast.YieldFrom)
            yield ast.parse("yield from ()" if is_yield else "pass").body[0]
        case ast.Assign(targets=[ast.Attribute() | ast.Subscript() | ast.Tuple(), *_]):
            if getattr(root, "name", "__init__") != "__init__":
                yield ast.Pass()
        case ast.Return(value=None) | ast.Continue() | ast.Delete():
            yield ast.Pass()
