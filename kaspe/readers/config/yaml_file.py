"""Read YAML as people type it, within limits."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import ruamel.yaml as yaml

from kaspe.errors import KaspeError
from kaspe.readers.data.text import read_text, require_file

MOST_BYTES, MOST_ENTRIES, MOST_DEPTH = 2_000_000, 500_000, 100
CAUSES = {
    r"^ *\t": "it is indented with a tab. Use spaces",
    r"^ *\w+ ?(:[^\s]|=|：)": "a key needs a colon and a space before its value",
    r'"[^"]*\\': "a backslash in double quotes starts an escape. Write / between folders",
}


class _AsTyped(yaml.SafeConstructor):
    """A number stays text if its spelling would be lost: 1.10 may be a name, 100.000 a count."""

    def construct_number(self, node: yaml.ScalarNode) -> int | float | str:
        for kind in (int, float):
            with suppress(ValueError):
                if str(number := kind(node.value)) == node.value:
                    return number
        return node.value


for _tag in ("int", "float", "timestamp"):
    _AsTyped.add_constructor(f"tag:yaml.org,2002:{_tag}", _AsTyped.construct_number)


def read_yaml(path: Path) -> dict[str, Any]:
    text, loader = _as_meant(read_text(require_file(path, MOST_BYTES)), path), yaml.YAML(typ="safe")
    loader.Constructor = _AsTyped
    try:
        _check_entries(text)
        values = loader.load(text)
    except yaml.error.MarkedYAMLError as error:
        raise KaspeError(f"{path}, {_explain(error, text)}.") from None
    except (yaml.YAMLError, ValueError, TypeError) as error:
        raise KaspeError(f"{path} cannot be read: {str(error).splitlines()[0]}") from None
    if not isinstance(values, dict):
        raise KaspeError(f"{path} holds no settings. It needs at least the key experiments.")
    return values


def _as_meant(text: str, path: Path) -> str:
    """Without what word processors and web pages put in: odd spaces and curly quotes."""
    if re.search(r"(?m)^[^#\n]*[\xa1-\xff]{4}", text):
        raise KaspeError(f"{path} has text in an encoding that cannot be told. Save it as UTF-8.")
    text = text.replace("\u00a0", " ").replace("\u200b", "")
    return re.sub(r"""(?<=[ \[,])[“„‘]([^"'“”‘’\n]*)[”“’](?=\s*(?:[,\]}#\n]|$))""", r"'\1'", text)


def _check_entries(text: str) -> None:
    """Counted before anything is built, since aliases can make a small file unfold without end."""
    count, opened, sizes = 0, [], dict[str | None, int]()
    for event in yaml.YAML(typ="safe").parse(text):
        if isinstance(event, yaml.AliasEvent):
            count += sizes.get(event.anchor, 1)
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
            count, sizes[event.anchor] = count + 1, MOST_ENTRIES  # if it holds itself
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = count - before
        else:
            count += isinstance(event, yaml.ScalarEvent)
        if count > MOST_ENTRIES:
            raise ValueError(
                f"it has more than {MOST_ENTRIES:,} entries. Keep data in a file of their own."
            )
        if len(opened) > MOST_DEPTH:
            raise ValueError(f"it is nested more than {MOST_DEPTH} deep. Check its brackets.")


def _explain(error: yaml.error.MarkedYAMLError, text: str) -> str:
    marks = [mark.line for mark in (error.problem_mark, error.context_mark) if mark] or [0]
    lines, problem = dict(enumerate(text.split("\n"))), str(error.problem)
    if isinstance(error, yaml.constructor.DuplicateKeyError):
        return f"line {marks[0] + 1}: {problem.partition(' with value')[0]}. Remove or rename one"
    for number in (*marks, marks[0] - 1):
        for pattern, cause in CAUSES.items():
            if re.search(pattern, lines.get(number, "")):
                return f"line {number + 1}: {cause}"
    mend = f"Check the indentation, quotes and brackets from line {max(1, min(marks))} on"
    return f"line {marks[0] + 1}: {problem}. {mend}"
