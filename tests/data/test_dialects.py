"""Known values, written in many dialects, are read right or refused with the true cause."""

import csv
import io
import random
from collections import Counter

import numpy as np
from reading import observe

from kaspe import KaspeError

MARKS = {"{}": None, "${}": None, "{} kg": None, "{}°C": None, "{}%": "scale", "{}k": "scale"}
INDEXES = {
    "": str,
    "day": lambda i: str(2 * i),
    "year": lambda i: str(1990 + i),
    "site": lambda i: f"Zürich {'ABCDEFGHIJKL'[i]}",
    "date": lambda i: f"{i + 10}.01.2020",
    "quadrat": lambda i: str(i + 1),
}


def written(draw):
    """A file, its values, whether its simulator fits any size, and true causes of a refusal."""
    rows, width, digits = draw.randint(3, 12), draw.randint(1, 3), draw.choice([0, 1, 2, 3, 6])
    size = draw.choice([30, 1000, 50_000])
    values = np.round(
        [[draw.uniform(-size / 9, size) for _ in range(width)] for _ in range(rows)], digits
    )
    delimiter, decimal = draw.choice([",.", ",,", ";,", ";.", "\t.", "\t,", "|.", " ."])
    group = draw.choice(["", "", "", "\u00a0", {".": ",", ",": "."}[decimal]])
    if digits == 0 and group == ("," if delimiter == ";" else "."):
        group = ""  # nothing could tell these thousands from the usual decimals
    mark = draw.choice([*MARKS, *["{}"] * 8])

    def cell(value, digits=digits):
        text = f"{value:,.{digits}f}".translate({ord(","): group, ord("."): decimal})
        return mark.format(text)

    index = draw.choice([None, None, *INDEXES])
    total = draw.choice([None] * 4 + ["Total", "Summe", "Mean", *[""] * (delimiter != " ")])
    table = [[cell(value) for value in row] for row in values]
    if total == "Mean":
        table.append([cell(x, digits + 4) for x in values.mean(0)])
    elif total is not None:
        table.append([cell(x) for x in values.sum(0)])
    head = [["mass", "length", "depth"][:width]]
    head += draw.choice([[], [], [["g", "mm", "m"][:width]], [["(g)", "[mm]", "(m)"][:width]]])
    if index is not None:
        labels = [index, *[""] * (len(head) - 1), *map(INDEXES[index], range(rows)), total]
        table = [[label, *row] for label, row in zip(labels, head + table, strict=False)]
    else:
        table = draw.choice([head, head, []]) + table
    text = io.StringIO()
    newline = draw.choice(["\n", "\r\n", "\r"])
    text.write(
        draw.choice(["", "", "Field survey\n\n", "# saved in 2020\n"]).replace("\n", newline)
    )
    quoting = draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=newline).writerows(table)
    encoding = draw.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])

    adapts = width == 1 and draw.random() < 0.5
    causes = [MARKS[mark]]
    if digits == 3 or (digits == 0 and group in (",", ".")):
        causes.append("separator of thousands")
    if total is not None and index is None and adapts:
        causes.append("totals: true")
    if width == 1 and index is None and "," in text.getvalue():
        causes.append('delimiter: ","')
    return text.getvalue().encode(encoding), values, adapts, list(filter(None, causes))


def outcome(folder, seed):
    content, values, adapts, causes = written(random.Random(seed))
    try:
        observed = observe(folder, content, None if adapts else values.squeeze().shape)
    except KaspeError as error:
        return "refused" if any(cause in str(error) for cause in causes) else f"{seed}: {error}"
    right = np.array_equal(observed.values, values) and "scale" not in causes
    return "read" if right else f"{seed}: misread as {observed.values.tolist()}"


def test_no_dialect_is_misread(tmp_path):
    outcomes = Counter(outcome(tmp_path, seed) for seed in range(600))
    assert set(outcomes) == {"read", "refused"}
    assert outcomes["read"] > 420
