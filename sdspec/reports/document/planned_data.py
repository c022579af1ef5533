"""A preregistration's sections on the data: the files, the variables, the exclusions and the gaps."""

from __future__ import annotations

from collections.abc import Iterator

from sdspec.data.formulas.usage import awaits_table, steps_in_use
from sdspec.reports.document.blocks import Block, formulas, say
from sdspec.reports.document.styled import Words, bold, code, codes, in_a_row, words
from sdspec.reports.meaning.formulas import column_in_words
from sdspec.reports.text.added_columns import needed_in_words
from sdspec.spec.data_keys import FileKeys, Scale
from sdspec.spec.language.printing import show, show_number, show_statement
from sdspec.spec.language.syntax import Definition, Node
from sdspec.spec.loading import Spec


def exclusions(spec: Spec) -> Iterator[Block]:
    data = spec.settings.data
    yield from _rows_of_file(data, words("the file"))
    for name, join in data.join.items():
        yield from _rows_of_file(join, words("the table {}", code(name)))
    if spec.keep:
        yield say("We will keep only the rows for which {}.", code(show(spec.keep)))
    if spec.rules:
        yield say("We will exclude rows by these rules. Each sees only the rows that the earlier ones left.")
        rules = tuple(words("{}: {}", bold(name), code(show(rule))) for name, rule in spec.rules.items())
        yield Block("steps", items=rules)


def _rows_of_file(keys: FileKeys, file: Words) -> Iterator[Block]:
    if keys.header_row:
        yield say(f"We will take the column names from row {keys.header} of {{}}.", file)
    if keys.first_row:
        yield say(f"We will leave out the rows of {{}} before row {keys.first_row}.", file)
    if keys.last_row:
        yield say(f"We will leave out the rows of {{}} after row {keys.last_row}.", file)


def no_exclusions(spec: Spec) -> Block:
    but = ", but for those with missing values" if spec.settings.data.missing == "drop" else ""
    return say("We will exclude no rows{}.", but)


def variables(spec: Spec) -> Iterator[Block]:
    data = spec.settings.data
    if data.file or awaits_table(spec):
        yield say("The data are in {}.", _place(data))
    if data.values or data.summary:
        yield say("The plan itself holds {}.", codes([*data.values, *data.summary]))
    steps = steps_in_use(spec)
    yield from (_joining(spec, name) for name in steps.keys)
    yield from (_scoring(name, scale) for name, scale in steps.scales.items())
    if steps.computations:
        yield say("Before any row is removed, we will compute, with the rows in the order of the files:")
        yield Block("steps", items=tuple(map(_computing, steps.computations)))
    if gather := data.gather:
        wide = in_a_row(words("{} ({})", code(name), ", ".join(levels)) for name, levels in gather.columns.items())
        yield say("We will gather {} into {}, by {}.", wide, code(gather.into), codes(gather.by))
    for name, levels in data.levels.items():
        yield say("{} has the levels {}.", code(name), codes(levels))
    if average := data.average:
        yield say(
            "We will take the {} of {} in each cell of {}.", average.using, codes(average.column), codes(average.by)
        )
    if spread := data.spread:
        yield say(
            "We will match the values of {} across {} by {}.", code(spread.column), codes(spread.by), codes(spread.id)
        )
    if spec.definitions:
        yield say("We will compute:")
        yield formulas(spec.definitions)


def _place(keys: FileKeys) -> Words:
    place = code(keys.file) if keys.file else words("a file that is named when the plan is run")
    place += words(", on the sheet {}", code(keys.sheet)) if keys.sheet else ()
    no_header = words(". It has no header, so its columns go by {}, {} and so on", code("c1"), code("c2"))
    return place + (no_header if keys.header == "none" else ())


def _joining(spec: Spec, name: str) -> Block:
    matches = in_a_row(
        words("the same {}", code(key))
        if formula == Node("name", key)
        else words("{} equal to {}", code(key), code(show(formula)))
        for key, formula in spec.column_steps.keys[name].items()
    )
    return say(
        "To each row we will add the columns of the row of the table {} that has {}. Where there is none, they will be "
        "missing. That table is in {}.",
        code(name), matches, _place(spec.settings.data.join[name]),
    )  # fmt: skip


def _scoring(name: str, scale: Scale) -> Block:
    text = words("We will score {} as the {} of {}.", code(name), scale.using, codes(scale.items))
    if scale.numeric_points:
        text += words(" The possible answers are {}.", in_a_row(map(show_number, scale.scores)))
    elif scale.points:
        scored = zip(scale.points, scale.scores, strict=True)
        text += words(
            " The answers score as {}.", in_a_row(words("{} = {}", code(p), show_number(s)) for p, s in scored)
        )
    if scale.reversed:
        total = show_number(scale.scores[0] + scale.scores[-1])
        text += words(" We will reverse {}, as {} minus the score.", codes(scale.reversed), total)
    if scale.items[1:]:
        text += words(" A score needs {}. We will report Cronbach’s alpha.", needed_in_words(scale))
    return say("{}", text)


def _computing(line: Definition) -> Words:
    meaning = column_in_words(line.value, str)
    return code(show_statement(line)) + (words(", that is, {}", meaning) if meaning else ())


def missing_data(spec: Spec) -> Iterator[Block]:
    data = spec.settings.data
    if data.missing == "drop":
        yield say("We will drop rows with a missing value in a column that the analysis uses, and report their number.")
    else:
        yield say(
            "We expect no missing values: one would stop the analysis, and its handling would be reported as "
            "a deviation."
        )
    if data.missing_codes:
        yield say("The codes {} mark missing values.", codes(data.missing_codes))
    for name, join in data.join.items():
        if join.missing_codes:
            yield say("In the table {}, the codes for them are {}.", code(name), codes(join.missing_codes))
