"""Digests of Python files.

Code is hashed by its syntax tree, so comments and layout do not count. Neither do the top-level
definitions that a stage cannot reach, so editing a summary never repeats a simulation.
"""

import ast
import functools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from kaspe.errors import KaspeError
from kaspe.store.digests import digest, stamp

# With these, code can reach a definition without naming it.
REFLECTION = {
    "globals",
    "locals",
    "vars",
    "eval",
    "exec",
    "modules",
    "__import__",
    "import_module",
    "__globals__",
}
INERT_DECORATORS = {"njit", "jit", "vectorize", "cache", "lru_cache", "one_at_a_time"}
PURE = {"dict", "np.exp", "np.log", "np.sqrt", "math.exp", "math.log", "math.sqrt"}


def code_digest(path: Path, roots: Iterable[str] | None = None) -> str:
    """Of what the names `roots` can reach in a file (by default all), and of its local imports."""
    statements = _parse(path).body
    if roots is not None:
        statements = _reachable(statements, set(roots), path.parent)
    modules = local_modules(statements, path)
    if path in modules:  # a helper imports the model back, and may use any of it
        statements = _parse(path).body
    named = {
        module.relative_to(path.parent).as_posix(): _dump(_parse(module))
        for module in modules - {path}
    }
    return digest([[_dump(statement) for statement in statements], named])


def module_digest(path: Path) -> str:
    return digest(_dump(_parse(path)))


def variable_names(path: Path) -> set[str]:
    """The strings of a file and its local imports that may name environment variables."""
    trees = (list(ast.walk(_parse(file))) for file in imported_files(path))
    return {
        node.value
        for nodes in trees
        if {"environ", "getenv"} & {getattr(x, "attr", getattr(x, "id", "")) for x in nodes}
        for node in nodes
        if isinstance(node, ast.Constant) and type(node.value) is str and node.value.isidentifier()
    }


def imported_files(path: Path) -> set[Path]:
    return {path} | local_modules(_parse(path).body, path)


def may_define(path: Path, name: str) -> bool:
    """Whether the module could have this attribute."""
    statements = list(_parse(path).body)
    while statements:
        node = statements.pop()
        if _bound(node) & {name, "*"}:
            return True
        if isinstance(node, ast.Name) and node.id == name and isinstance(node.ctx, ast.Store):
            return True
        if not isinstance(node, ast.FunctionDef | ast.ClassDef):
            statements += ast.iter_child_nodes(node)  # type: ignore[arg-type]
    return False


def _dump(node: Any) -> str:
    """As `ast.dump` writes it in Python 3.11, so that keys are the same under every version."""
    if isinstance(node, list):
        return f"[{', '.join(map(_dump, node))}]"
    if not isinstance(node, ast.AST):
        return repr(node)
    fields = {name: getattr(node, name, None) for name in node._fields}
    if isinstance(node, ast.JoinedStr):
        fields["values"] = _pieces(node)
    shown = (
        f"{name}={_dump(value)}"
        for name, value in fields.items()
        if (value is not None or getattr(type(node), name, ...) is not None)
        and (value or name != "type_params")
    )
    return f"{type(node).__name__}({', '.join(shown)})"


def _pieces(text: ast.JoinedStr) -> list[ast.expr]:
    """Python 3.12 leaves empty and adjacent constants in an f-string."""
    pieces: list[ast.expr] = []
    for piece in text.values:
        if isinstance(piece, ast.Constant) and pieces and isinstance(pieces[-1], ast.Constant):
            pieces[-1] = ast.Constant(f"{pieces[-1].value!s}{piece.value!s}", pieces[-1].kind)
        elif not isinstance(piece, ast.Constant) or piece.value:
            pieces.append(piece)
    return pieces


def _parse(path: Path) -> ast.Module:
    return _parse_version(path, stamp(path))


@functools.cache
def _parse_version(path: Path, _: str) -> ast.Module:
    try:
        tree = ast.parse(path.read_bytes(), str(path))
    except (SyntaxError, ValueError) as error:
        raise KaspeError(f"{path} is not valid Python: {error}. Mend it.") from None
    for node in ast.walk(tree):
        if (
            isinstance(node, ast.Module | ast.FunctionDef | ast.ClassDef)
            and ast.get_docstring(node) is not None
        ):
            del node.body[0]
    return tree


def _bound(node: ast.AST) -> set[str]:
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return {node.name}
    if isinstance(node, ast.Import | ast.ImportFrom):
        return {alias.asname or alias.name.partition(".")[0] for alias in node.names}
    if isinstance(node, ast.Assign) and all(
        isinstance(target, ast.Name) for target in node.targets
    ):
        return {ast.unparse(target) for target in node.targets}
    return set()


def _is_inert(node: ast.stmt, folder: Path) -> bool:
    """Whether running the statement does nothing but bind names."""
    if isinstance(node, ast.FunctionDef):
        decorators = {
            ast.unparse(d).partition("(")[0].rpartition(".")[2] for d in node.decorator_list
        }
        return decorators <= INERT_DECORATORS and not _calls(node.args)
    if isinstance(node, ast.Import | ast.ImportFrom):
        future = getattr(node, "module", "") == "__future__"
        return "*" not in _bound(node) and not future and not any(_candidates(node, folder, folder))
    return (
        isinstance(node, ast.Assign)
        and bool(_bound(node))
        and (isinstance(node.value, ast.Lambda) or not _calls(node))
    )


def _makers_of_priors(statements: list[ast.stmt]) -> set[str]:
    """The names under which a file knows scipy.stats and kaspe, or anything from them."""
    found = set(PURE)
    for node in statements:
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            origin = f"{getattr(node, 'module', '')}.{alias.name}.".lstrip(".")
            if origin.startswith(("scipy.stats.", "kaspe.")):
                found.add(alias.asname or alias.name)
    return found


def _only_calls(node: ast.stmt, makers: set[str]) -> bool:
    """Whether it is an assignment that calls nothing but these, and their direct attributes."""
    called = (ast.unparse(part.func) for part in ast.walk(node) if isinstance(part, ast.Call))
    is_plain = not any(isinstance(part, ast.NamedExpr) for part in ast.walk(node))
    return (
        isinstance(node, ast.Assign)
        and bool(_bound(node))
        and is_plain
        and all(
            {name, name.rpartition(".")[0]} & makers and not name.endswith(".rvs")
            for name in called
        )
    )


def _calls(node: ast.AST) -> bool:
    return any(isinstance(part, ast.Call | ast.NamedExpr) for part in ast.walk(node))


def _mentions(node: ast.AST) -> set[str]:
    parts = list(ast.walk(node))
    names = {part.id for part in parts if isinstance(part, ast.Name)}
    return names | ({part.attr for part in parts if isinstance(part, ast.Attribute)} & REFLECTION)


def _reachable(statements: list[ast.stmt], needed: set[str], folder: Path) -> list[ast.stmt]:
    statements = [
        s
        for s in statements
        if not (
            isinstance(s, ast.If)
            and ast.unparse(s.test) == "__name__ == '__main__'"
            and not s.orelse
        )
    ]
    certain = [not _is_inert(statement, folder) for statement in statements]
    if needed == {"simulate"}:  # a population's simulator, which its prior has no bearing on
        makers = _makers_of_priors(statements)
        certain = [
            x and not _only_calls(s, makers) for x, s in zip(certain, statements, strict=True)
        ]
    while True:
        kept = [
            s for s, always in zip(statements, certain, strict=True) if always or _bound(s) & needed
        ]
        mentioned = needed.union(*map(_mentions, kept))
        if mentioned & REFLECTION:
            return statements
        if mentioned == needed:
            return kept
        needed = mentioned


def local_modules(statements: list[ast.stmt], path: Path) -> set[Path]:
    """The files beside `path` that these statements import, directly or not."""
    found: set[Path] = set()
    waiting = [(statements, path.parent)]
    while waiting:
        body, package = waiting.pop()
        for node in _imports(body):
            for file in set(_candidates(node, path.parent, package)) - found:
                found.add(file)
                waiting.append((_parse(file).body, file.parent))
    return found


def _imports(statements: list[ast.stmt]) -> Iterator[ast.Import | ast.ImportFrom]:
    parts = (part for statement in statements for part in ast.walk(statement))
    return (part for part in parts if isinstance(part, ast.Import | ast.ImportFrom))


def _candidates(node: ast.AST, root: Path, package: Path) -> Iterator[Path]:
    if isinstance(node, ast.Import):
        base, names = root, [alias.name for alias in node.names]
    elif isinstance(node, ast.ImportFrom):
        base = [root, package, *package.parents][node.level]
        names = [f"{node.module or ''}.{alias.name}" for alias in node.names]
    else:
        return
    for name in names:
        place = base
        for part in filter(None, name.split(".")):
            place = place / part
            files = (place.with_name(f"{part}.py"), place / "__init__.py")
            yield from (
                file
                for file in files
                if file.is_file() and file.is_relative_to(root) and not name.startswith("kaspe.")
            )
