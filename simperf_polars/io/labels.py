"""What a source knows of its levels: their order, and the labels that stand for numbers."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from simperf_polars.io.options import ReadOptions
from simperf_polars.io.table import Table
from simperf_polars.notes import files as file_notes

Labels = Mapping[Any, str]  # by code


def enum_orders(schema: pl.Schema) -> dict[str, list[Any]]:
    return {name: dtype.categories.to_list() for name, dtype in schema.items() if isinstance(dtype, pl.Enum)}


def dictionary_orders(table: Any) -> dict[str, list[Any]]:
    """Of an Arrow table. A dictionary that is not marked as ordered counts only if pandas or R made it."""
    meant = bool({b"pandas", b"r"} & (table.schema.metadata or {}).keys())
    return {
        name: list(dict.fromkeys(level for chunk in column.chunks for level in chunk.dictionary.to_pylist()))
        for name, column in zip(table.column_names, table.columns, strict=True)
        if hasattr(column.type, "ordered") and (column.type.ordered or meant)
    }


def spelled_codes(levels: pl.Series) -> dict[str, float]:
    """For text whose every level spells a number, such as an R factor of true values, those numbers."""
    levels = levels.drop_nulls().unique(maintain_order=True)
    numbers = levels.cast(pl.Float64, strict=False)
    return {} if numbers.has_nulls() else dict(zip(levels, numbers, strict=True))


def applied(tables: Sequence[Table], options: ReadOptions) -> list[Table]:
    """Value labels in place of their codes. A file with no label for a code takes another file's."""
    tables, shared = list(tables), dict[str, dict[Any, str]]()
    for table in reversed(tables):
        for column, labels in table.value_labels.items():
            shared.setdefault(column, {}).update(labels)
    for column, labels in shared.items():
        present = {i: codes for i, table in enumerate(tables) if (codes := _codes_in(table, column, labels))}
        own = {i: {**labels, **tables[i].value_labels.get(column, {})} for i in present}
        in_use = {code: own[i][code] for i, codes in present.items() for code in codes if code in own[i]}
        if not in_use:  # only missing codes are labelled
            continue
        if options.is_number(column) and not isinstance(next(iter(in_use)), str):
            if options.is_output(column) or options.has_role(column, "se", "var"):
                shown = [f"{code:g} = {text}" for code, text in sorted(in_use.items())]
                tables[0] = tables[0].with_notes(file_notes.labelled_results(column=column, labels=shown))
            continue
        everywhere = {code for codes in present.values() for code in codes}
        pairs = {pair for table in tables for pair in table.value_labels.get(column, {}).items()}
        for i, codes in present.items():
            borrowed = [code for code in codes if code in labels and code not in tables[i].value_labels.get(column, {})]
            # Where the files agree, a label groups the rows just as its code does.
            disputed = (code for code in borrowed if sum(c == code or text == labels[code] for c, text in pairs) > 1)
            if (code := next(disputed, None)) is not None and options.may_use(column):
                figures = {"column": column, "code": _texts({code}, {})[code], "label": labels[code]}
                tables[i] = tables[i].with_notes(file_notes.borrowed_label(file=tables[i].name, **figures))
            tables[i] = _labelled(tables[i], column, codes, _texts(everywhere, own[i]))
    return [replace(table, value_labels={}) if table.value_labels else table for table in tables]


def _codes_in(table: Table, column: str, labels: Labels) -> list[Any]:
    dtype = table.frame.collect_schema().get(column)
    if dtype is None or not (dtype.is_numeric() or (dtype == pl.String and all(isinstance(c, str) for c in labels))):
        return []
    codes = table.frame.select(pl.selectors.by_name(column).drop_nulls().unique()).collect().to_series()
    return codes.to_list() if dtype == pl.String else codes.drop_nans().to_list()


def _texts(codes: set[Any], labels: Labels) -> dict[Any, str]:
    """In the order of the codes. Two codes with one label are still two groups."""
    spelled = {code: code if isinstance(code, str) else f"{code:.15g}" for code in sorted(codes)}
    texts = {code: labels.get(code, spelling) for code, spelling in spelled.items()}
    uses = Counter(texts.values())
    return {code: f"{text} ({spelled[code]})" if uses[text] > 1 else text for code, text in texts.items()}


def _labelled(table: Table, column: str, codes: list[Any], texts: Labels) -> Table:
    text = pl.selectors.by_name(column).replace_strict(
        pl.Series(codes, dtype=table.frame.collect_schema()[column]),
        [texts[code] for code in codes],
        default=None,
        return_dtype=pl.String,
    )
    numbers = {} if isinstance(codes[0], str) else {column: {texts[code]: float(code) for code in codes}}
    return replace(
        table,
        frame=table.frame.with_columns(text),
        split=None,  # a label may come from another file
        orders={**table.orders, column: list(texts.values())},
        codes={**table.codes, **numbers},
    )


def spelling_matters(texts: pl.Series) -> bool:
    """Whether texts that all spell numbers are labels, as versions are: 1.10 beside 1.1, or beside 1.2."""
    texts = texts.drop_nulls().unique()
    whole = texts.cast(pl.Int128, strict=False)
    if (texts.cast(pl.Float64) if whole.has_nulls() else whole).n_unique() < len(texts):
        return True
    places = texts.str.extract(r"\.(\d+)$").drop_nulls().str.len_chars()
    return places.n_unique() > 1 and texts.str.contains(r"\.\d+0$").any()  # formatted numbers have one length


def last_place(number: str) -> float:
    """The unit of a number's last digit, which is as much as rounding can have changed it: 0.01 for 2.50."""
    digits, _, power = number.lower().partition("e")
    return float(f"1e{int(power or 0) - len(digits.partition('.')[2])}")


def as_label(column: pl.Series) -> pl.Series:
    return column.to_frame().select(label_of(pl.first(), column.dtype)).to_series()


def label_of(column: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """As text, with one spelling for a number whatever its type: 2, not 2.0. A vector is written (0, 0.5)."""
    if isinstance(dtype, pl.Array):
        return label_of(column.arr.to_list(), pl.List(dtype.inner))
    if isinstance(dtype, pl.List):
        inner = label_of(pl.element(), pl.Series(dtype=dtype.inner).dtype).fill_null("NA")
        items = column.list.eval(inner).list.join(", ")
        return pl.when(column.list.len() == 1).then(items).otherwise(pl.format("({})", items)).name.keep()
    text = column.cast(pl.String)
    return text.str.strip_suffix(".0") if dtype.is_float() else text
