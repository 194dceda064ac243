"""Files that a plain reading gets wrong: each is read rightly, or the user is told."""

import datetime
import gzip
import io
import json
import zipfile
from contextlib import ExitStack

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
import xlsxwriter
from scipy.io import savemat

import simperf_polars as sp
from simperf_polars.io.formats import table_logs
from simperf_polars.io.formats.text import large
from tests.conftest import ROOT


def mean(source, **roles):
    frame = sp.summarize(source, estimate=roles.pop("estimate", "est"), measures="mean", **roles).frame
    return frame.select("value", "nsim").row(0)


def codes(source, **roles):
    with pytest.warns(sp.SimperfWarning) as said:
        sp.Results(source, **roles) if roles else sp.read(source)
    return [warning.message.code for warning in said]


@pytest.fixture
def saved(tmp_path):
    def save(text, name="runs.csv"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(text.encode())
        return tmp_path / name

    return save


@pytest.fixture(params=["openpyxl", "xlsxwriter"])
def workbook(request, tmp_path):
    """Neither library calculates a formula: the first stores no result, and the second 0."""

    def save(rows, merged=(), corner=(0, 0)):
        path, (top, left) = tmp_path / "runs.xlsx", corner
        cells = [(top + r, left + c, cell) for r, row in enumerate(rows) for c, cell in enumerate(row)]
        if request.param == "openpyxl":
            book = openpyxl.Workbook()
            for r, c, cell in cells:
                book.active.cell(r + 1, c + 1, cell)
            for block in merged:
                book.active.merge_cells(block)
            book.save(path)
        else:
            with xlsxwriter.Workbook(path) as book:
                sheet = book.add_worksheet()
                for block in merged:
                    sheet.merge_range(block, "")
                for r, c, cell in cells:
                    sheet.write(r, c, cell)
        return path

    return save


ROWS = [["m", "est"], ["a", 1], ["a", 2], ["a", 6]]


def test_a_formula_that_was_never_calculated_is_missing(workbook, quiet):
    path = workbook([*ROWS, ["a", "=C4*2"]], corner=(0, 1))
    assert mean(path) == (3, 3)
    assert codes(path, estimate="est") == ["uncalculated_formulas"]


def test_every_cell_of_an_array_formula_that_was_never_calculated_is_missing(tmp_path, quiet):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column("A1", ["rep", 1, 2, 3, 4])
        sheet.write_column("B1", ["est", 5])
        sheet.write_array_formula("B3:B5", "{=A3:A5*2}")
    assert mean(tmp_path / "t.xlsx") == (5, 1)


def test_formulas_in_a_workbook_from_libreoffice(tmp_path, quiet):
    rows = "".join(
        f"<table:table-row><table:table-cell {cell}</table:table-cell></table:table-row>"
        for cell in (
            'office:value-type="string"><text:p>est</text:p>',
            *(f'office:value-type="float" office:value="{est}">' for est in (1, 2, 6)),
            'table:formula="of:=[.A2]*2">',
            'table:formula="of:=SUM([.A2:.A5])" office:value-type="float" office:value="9">',
        )
    )
    with zipfile.ZipFile(ROOT / "tests/stored/merged.ods") as sample, zipfile.ZipFile(tmp_path / "t.ods", "w") as book:
        head = sample.read("content.xml").decode().partition("<table:table ")[0]
        tail = "</table:table></office:spreadsheet></office:body></office:document-content>"
        for name in sample.namelist():
            is_content = name == "content.xml"
            book.writestr(name, f'{head}<table:table table:name="S">{rows}{tail}' if is_content else sample.read(name))
    assert mean(tmp_path / "t.ods") == (3, 3)
    assert codes(tmp_path / "t.ods") == ["uncalculated_formulas"]


def test_a_row_of_totals_above_the_data(workbook):
    assert mean(workbook([ROWS[0], ["a", "=SUM(B3:B5)"], *ROWS[1:]])) == (3, 3)


def test_a_calculated_zero_is_a_number(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "est")
        sheet.write_formula("A2", "=1-1", value=0)
        sheet.write_formula("A3", "=1+1", value=2)
    assert mean(tmp_path / "t.xlsx") == (1, 2)


@pytest.mark.parametrize(
    "below",
    [
        [["Total", "=SUM(B2:B4)"]],
        [[], [None, "=AVERAGE(B$2:B$4)"], ["SD", "=STDEV.S(B2:B4)"], ["MCSE", "=B7/SQRT(3)"]],
        [["a Total", "=SUBTOTAL(9,B2:B4)"], ["a", 3], ["a", 3]],
    ],
)
def test_a_row_of_totals_is_no_replication(below, workbook):
    assert mean(workbook([*ROWS, *below])) == (3, 3 + below.count(["a", 3]))


def test_the_totals_row_of_an_excel_table(tmp_path):
    pl.DataFrame({"rep": [1, 2, 3], "est": [1.0, 2, 6]}).write_excel(tmp_path / "t.xlsx", column_totals=True)
    assert mean(tmp_path / "t.xlsx") == (3, 3)


def test_a_sum_beside_the_data_does_not_cost_its_row(workbook):
    assert mean(workbook([["est", "x"], [1, 1], [2, 1], [6, "=SUM(B2:B3)"]])) == (3, 3)


@pytest.mark.parametrize("last", ["Total,a,21.5", "7,Mean,3.1", ",,21.5"])
def test_typed_totals_get_a_warning(last, saved):
    rows = "".join(f"{rep},a,{est}\n" for rep, est in enumerate([1.5, 2, 3, 4, 5, 6]))
    assert codes(saved(f"rep,m,est\n{rows}{last}\n"), estimate="est") == ["totals_row"]


@pytest.mark.parametrize(
    "last", [",,{mean:.3f}", "Gesamt,210,{sum:.2f}", ",,\nMittel,,{mean:.4f}\nSD,,0.1", "a,21,{mean:.9f}"]
)
def test_totals_that_a_spreadsheet_rounded_get_a_warning(last, saved):
    est = np.random.default_rng(1).normal(0.5, 0.1, 20).round(4)
    rows = "".join(f"a,{rep},{value}\n" for rep, value in enumerate(est, 1))
    assert codes(saved(f"m,rep,est\n{rows}{last.format(mean=est.mean(), sum=est.sum())}\n")) == ["totals_row"]


def test_ordinary_last_rows_are_not_taken_for_totals(saved):
    rng = np.random.default_rng(2)
    for digits in (1, 2, 3, 4) * 10:
        rows = {"rep": range(12), "n": np.repeat([50, 150, 100], 4), "events": rng.poisson(3, 12)}
        rows |= {"est": rng.normal(size=12).round(digits), "se": rng.normal(1, 0.05, 12).round(digits)}
        assert sp.read(saved(pl.DataFrame(rows).write_csv())).collect().height == 12


def test_the_middle_level_of_a_factor_is_no_mean(tmp_path):
    np.savetxt(tmp_path / "t.txt", np.c_[np.repeat([0.2, 0.8, 0.5], 10), np.ones(30)], header="rho est")
    assert mean(tmp_path / "t.txt") == (1, 30)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("# n=50\n# rep est\n1 0.5\n2 0.6\n# n=100\n# rep est\n1 0.7\n2 0.8\n", "titled_blocks"),
        ("rep,est\n# OLS\n1,0.5\n2,0.6\n# IV\n1,0.7\n2,0.8\n", "titled_blocks"),
        ("rep,est\n1,0.5\n2,0.6\n# n=100\n1,0.7\n2,0.8\n", "titled_blocks"),
        ("n=50,\nrep,est\n1,0.5\n2,0.6\n,\nn=100,\nrep,est\n1,0.7\n2,0.8\n", "row_of_text"),
        ("m,est\nSmall,\nols,0.5\nols,0.6\nLarge,\nols,0.7\nols,0.8\n", "row_of_text"),
    ],
)
def test_blocks_that_only_a_title_tells_apart_get_a_warning(text, code, saved):
    assert codes(saved(text), estimate="est") == [code]


@pytest.mark.parametrize(
    "text",
    [
        "# seed 1, 2024-01-01 10:00\nrep,est\n1,1\n# seed 2, 2024-01-02 11:00\nrep,est\n1,2\n2,6\n",
        "# n=50\nn,est\n50,1\n# n=100\n100,2\n100,6\n",
        "# my study\nrep,est\n1,1\n# checkpoint\n2,2\n3,6\n# done\n",
        "m,est\nlasso,\nols,1\nols,\nlasso,\nols,2\nols,6\n",
    ],
)
def test_comments_and_failed_fits_are_no_titles(text, saved):
    assert mean(saved(text)) == (3, 3)


@pytest.mark.parametrize("inner", [[{"est": 1}, {"est": 2}], {"est": [1, 2]}])
def test_a_result_beside_a_nested_table_of_them_gets_a_warning(inner, saved):
    assert codes(saved(json.dumps({"est": 1.5, "fits": inner}), "t.json"), estimate="est") == ["nested_results"]


@pytest.mark.parametrize("suffix", ["parquet", "ipc"])
def test_files_that_were_joined_with_cat(suffix, tmp_path):
    def content(*est):
        rows = pl.DataFrame({"est": est, "text": "PAR1PAR1 ARROW1ARROW1"})
        getattr(rows, f"write_{suffix}")(stream := io.BytesIO(), compression="uncompressed")
        return stream.getvalue()

    (tmp_path / f"job1.{suffix}").write_bytes(content(1.0) + content(2.0, 6.0))
    (tmp_path / f"job2.{suffix}").write_bytes(content(11.0))
    assert mean(tmp_path) == (5, 4)


@pytest.mark.parametrize(("stored", "in_name"), [("50", "100"), ("51", "50"), ("0.3", "0.2"), ("ols", "iv")])
def test_a_column_that_contradicts_its_folder_gets_a_warning(stored, in_name, saved):
    path = saved(f"k,est\n{stored},1\n", f"k={in_name}/job.csv")
    assert codes(path, estimate="est", by="k") == ["folder_key_differs"]
    assert mean(path) == (1, 1)


@pytest.mark.parametrize(("stored", "in_name"), [("0.667", "0.66"), ("Cox PH", "cox_ph"), ("ols", "1"), ("TRUE", "1")])
def test_a_folder_may_shorten_a_column(stored, in_name, saved):
    assert mean(saved(f"k,est\n{stored},1\n", f"k={in_name}/job.csv"), by="k") == (1, 1)


def test_a_label_is_borrowed_in_silence_only_where_the_files_agree(tmp_path):
    paths = [tmp_path / f"job{i}.dta" for i in range(3)]
    for path, labels in zip(paths, [{}, {"m": {1: "ols", 2: "iv"}}, {"m": {1: "iv", 2: "ols"}}], strict=True):
        pyreadstat.write_dta(pd.DataFrame({"m": [1, 2], "est": [1, 2]}), path, variable_value_labels=labels)
    assert sp.read(paths[:2]).collect()["m"].to_list() == ["ols", "iv"] * 2
    assert codes(paths, estimate="est", by="m") == ["borrowed_label"]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_one_letter_in_two_cases_gets_a_warning(suffix, tmp_path):
    paths = [tmp_path / f"job{i}.{suffix}" for i in range(3)]
    for path, names in zip(paths, [("n", "est"), ("N", "EST"), ("N", "est")], strict=True):
        getattr(pl.DataFrame(dict.fromkeys(names, 1)), f"write_{suffix}")(path)
    assert mean(paths[:2], by="n") == (1, 2)
    assert codes(paths, estimate="est", by="n") == ["name_in_another_case"]


def test_a_method_may_be_called_mean(saved):
    assert mean(saved("m,est\n" + "median,1\nmean,2\n" * 5)) == (1.5, 10)
    assert mean(saved("m,est\nmedian,1\ntrimmed,1\nhuber,1\nmode,1\nmean,6\n")) == (2, 5)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ('n,est\n50,0.5\n"1,500",0.25\n', "thousands_in_a_key"),
        ("n;est\n50;0,5\n1.500;0,25\n", "thousands_in_a_key"),
        ("n,est\n50,0.5\n1 500,0.25\n", "thousands_in_a_key"),
        ("n;est\n50;1\n1,500;2\n", "thousands_or_decimals"),
        ("n;est\n50;1,250\n50;2\n", "thousands_or_decimals"),
    ],
)
def test_what_may_be_a_thousands_separator_gets_a_warning(text, code, saved):
    assert codes(saved(text), estimate="est", by="n") == [code]


def test_a_row_of_units_gets_a_warning(saved):
    assert codes(saved("m,est,time\n,,seconds\na,1,3\na,2,3\n"), estimate="est") == ["row_of_text"]


@pytest.mark.parametrize("merged", [["A1:A2", "B1:B2"], ["A1:A2"], ["B1:B2"]])
def test_a_heading_merged_over_two_rows_is_no_data(merged, workbook):
    rows = sp.read(workbook([ROWS[0], [], *ROWS[1:]], merged)).collect()
    assert rows.rows() == [("a", 1), ("a", 2), ("a", 6)]
    assert mean(workbook([ROWS[0], [], *ROWS[1:]], merged), by="m") == (3, 3)


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("separator", ",;\t| ")
@pytest.mark.parametrize("message", ['one of "ml", "reml"', 'a 5" disk', '"', 'two\n"lines"'])
def test_the_quotes_of_write_table(message, separator, is_large, saved, monkeypatch):
    monkeypatch.setattr(large, "LARGE", 0 if is_large else 10**9)
    rows = [
        ['"est"', '"error"'],
        ["0.1", '"C:\\runs"'],
        ["NA", '"{}"'.format(message.replace('"', '\\"'))],
        ["0.3", '"x"'],
    ]
    path = saved("".join(separator.join(row) + "\n" for row in rows))
    assert sp.read(path).collect().rows() == [(0.1, "C:\\runs"), (None, message), (0.3, "x")]


def test_a_backslash_before_a_quote_in_ordinary_csv(saved):
    frame = pl.DataFrame({"est": [0.5, 1.5], "text": ["C:\\a, b\\", 'say \\"x\\"']})
    assert sp.read(saved(frame.write_csv())).collect().equals(frame)


@pytest.mark.parametrize(
    "text",
    ["0.5,1\n1.5,2\n", "# seed 1\n0.5 1\n1.5 2\n", "0,5;1\n1,5;2\n", "est,se\n0.5,1\n1.5,2\n", "0.5\t1\t\n1.5\t2\t\n"],
)
def test_names_for_text_with_no_header(text, saved):
    assert sp.read(saved(text), names=["est", "se"]).collect().to_dict(as_series=False) == {
        "est": [0.5, 1.5],
        "se": [1, 2],
    }


def test_names_in_other_formats(saved, workbook, tmp_path, simperf):
    rows = [[0.5, 1], [1.5, 2]]
    np.save(tmp_path / "t.npy", rows)
    savemat(tmp_path / "t.mat", {"out": np.array(rows)})
    jobs = [saved("0.5,1\n", "jobs/1.csv"), saved("1.5,2\n", "jobs/2.csv")]
    json = saved(str(rows), "t.json"), saved("[0.5, 1]\n[1.5, 2]\n", "t.jsonl")
    for source in (workbook(rows), tmp_path / "t.npy", tmp_path / "t.mat", *json, jobs, jobs[0].parent):
        assert sp.read(source, names=["est", "se"]).collect().rows() == [(0.5, 1), (1.5, 2)]
    assert simperf("summarize", jobs[0].parent, "--names", "est,se", "--estimate", "est")[0] == 0


def test_names_keep_a_first_fit_that_failed(saved):
    assert sp.read(saved("ols,\nols,0.5\n"), names=["m", "est"]).collect().rows() == [("ols", None), ("ols", 0.5)]


def test_names_are_never_ignored_or_misplaced(saved, tmp_path):
    with pytest.warns(sp.SimperfWarning, match=r"has a header \('a', 'b'\)"):
        assert sp.read(saved("a,b\n1,2\n"), names=["est", "se"]).collect().rows() == [(1, 2)]
    with pytest.raises(sp.SimperfError, match="has 3 columns, but names lists 2"):
        sp.read(saved("1,2,3\n"), names=["est", "se"])
    pl.DataFrame({"a": [1]}).write_parquet(tmp_path / "t.parquet")
    with pytest.raises(sp.SimperfError, match="names its own columns"):
        sp.read(tmp_path / "t.parquet", names=["est"])


@pytest.mark.parametrize("text", ["1,0\n2,1\n3,1\n", "ols,0\nols,1\niv,1\n"])
def test_a_first_row_of_whole_numbers_is_not_lost_in_silence(text, saved):
    assert codes(saved(text)) == ["numbers_as_header"]


@pytest.mark.parametrize(("cells", "blamed"), [("<.0001 0.61 _ 0.02", "_"), ("None 0.61 oops 0.02", "oops")])
def test_an_error_names_the_cell_that_is_at_fault(cells, blamed, saved):
    with pytest.raises(sp.SimperfError, match=f"row 4, column 'p': '{blamed}'"):
        sp.summarize(saved("\n".join(["p", *cells.split(), ""])), p_value="p")


def test_names_that_one_file_has_in_two_cases_are_never_merged(saved, quiet):
    paths = [saved(text, f"job{i}.csv") for i, text in enumerate(["n,N,est\n1,2,0\n", "N,est\n3,0\n", "n,est\n4,0\n"])]
    assert sp.read(paths).collect().select("n", "N").rows() == [(1, 2), (None, 3), (4, None)]


@pytest.mark.parametrize("suffix", ["parquet", "feather", "parquet.gz"])
def test_a_named_range_index_is_a_column(suffix, tmp_path):
    for start in (10, 20):
        frame = pd.DataFrame({"est": [0.1, 0.2]}, pd.RangeIndex(start, start + 4, 2, name="rep"))
        path = tmp_path / f"job{start}.{suffix}"
        frame.to_feather(path) if suffix == "feather" else frame.to_parquet(path)
        if suffix.endswith("gz"):
            path.write_bytes(gzip.compress(path.read_bytes()))
    assert sp.read(tmp_path).filter(pl.col("est") > 0.15).collect()["rep"].to_list() == [12, 22]


def test_a_range_index_counts_only_if_it_fits_the_rows():
    table = pa.Table.from_pandas(pd.DataFrame({"est": [0.1, 0.2]}).rename_axis("rep"))
    assert sp.read(table).collect().columns == ["est", "rep"]
    assert sp.read(table.slice(1)).collect().columns == ["est"]


def test_pandas_series_are_matched_by_their_index():
    columns = {"est": pd.Series({"a": 1, "b": 2}), "se": pd.Series({"b": 20, "a": 10})}
    assert sp.read(columns).collect().rows() == [(1, 10), (2, 20)]


def test_arrays_appended_to_one_file(tmp_path):
    with (tmp_path / "plain.npy").open("wb") as plain, (tmp_path / "records.npy").open("wb") as records:
        for batch in ([1.0, 2], [6.0]):
            np.save(plain, batch)
            np.save(records, np.array(batch, dtype=[("est", "f8")]))
    assert mean(tmp_path / "records.npy") == (3, 3)
    with pytest.warns(sp.SimperfWarning, match="saved one after another"):
        assert mean(tmp_path / "plain.npy", estimate="value") == (3, 3)


def test_other_files_that_were_appended_to(tmp_path):
    with ExitStack() as files:
        npz, mat, arrows = (files.enter_context((tmp_path / f"t.{end}").open("wb")) for end in ("npz", "mat", "arrows"))
        for batch in ({"est": [1.0, 2]}, {"est": [6.0]}):
            np.savez(npz, **batch)
            savemat(mat, batch)
            pl.DataFrame(batch).write_ipc_stream(arrows)
    assert mean(tmp_path / "t.arrows") == (3, 3)
    assert mean(tmp_path / "t.npz", rep=["position", "est"]) == (3, 3)
    assert codes(tmp_path / "t.mat") == ["replaced_variable"]


def test_the_last_se_of_a_loop_in_matlab(tmp_path):
    savemat(tmp_path / "t.mat", {"est": [1.0, 2], "se": 0.3, "theta": 1})
    assert codes(tmp_path / "t.mat", estimate="est", se="se", true="theta") == ["workspace_variable"]


def test_a_table_below_the_results_or_on_another_sheet(workbook, tmp_path):
    assert codes(workbook([*ROWS, [], ROWS[0], ["a", 3]])) == ["second_table"]
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        pd.DataFrame({"est": [1, 2, 3]}).to_excel(book, sheet_name="small")
        pd.DataFrame({"est": [4]}).to_excel(book, sheet_name="large")
    assert codes(tmp_path / "t.xlsx", estimate="est") == ["rival_tables"]


def test_keys_too_long_for_any_integer_stay_apart(saved):
    path = saved(f"seed,est\n{2**127 + 1},1\n{2**127 + 2},2\n")
    assert sp.summarize(path, estimate="est", by="seed", measures="mean").frame["value"].to_list() == [1, 2]


def test_a_column_may_be_called_n_duplicated(tmp_path):
    pd.DataFrame({"n": [5], "n_duplicated1": [0]}).to_stata(tmp_path / "t.dta", write_index=False)
    assert sp.read(tmp_path / "t.dta").collect().columns == ["n", "n_duplicated1"]


@pytest.mark.parametrize(
    ("suffix", "write", "format", "second"),
    [
        ("sav", pyreadstat.write_sav, "TIME8", 1),
        ("xpt", pyreadstat.write_xport, "TIME8.", 1),
        ("dta", pyreadstat.write_dta, "%tcHH:MM:SS", 1000),
    ],
)
def test_a_time_past_24_hours_is_seconds(suffix, write, format, second, tmp_path):
    paths = [tmp_path / f"job{i}.{suffix}" for i in (1, 2)]
    for path, seconds in zip(paths, (60.0, 90_000.0), strict=True):
        write(pd.DataFrame({"time": [seconds * second]}), path, variable_format={"time": format})
    assert sp.read(paths[0]).collect().item() == datetime.time(0, 1)
    assert sp.read(paths).collect()["time"].to_list() == [60, 90_000]
    assert mean(paths, estimate="time") == (45_030, 2)


@pytest.mark.parametrize("name", ["runs.duckdb", "runs.db", "runs"])
def test_a_database_is_called_one(name, tmp_path):
    (tmp_path / name).write_bytes(b"\x93\x1f\x02\x85\xe4\x11\xa0\x07DUCK@" + bytes(100))
    with pytest.raises(sp.SimperfError, match="DuckDB database"):
        sp.read(tmp_path / name)


def test_a_delta_table_is_read_through_its_log(tmp_path, monkeypatch):
    pytest.importorskip("deltalake")
    table = tmp_path / "night=1" / "runs"
    pl.DataFrame({"est": [9.0, 11]}).write_delta(table)
    results = sp.Results(tmp_path, estimate="est", by="night")
    assert results.summarize("mean").frame["value"].item() == 10
    pl.DataFrame({"est": [1.0, 3]}).write_delta(table, mode="overwrite")
    assert results.summarize("mean").frame["value"].item() == 2
    assert codes(table / "**/*.parquet") == ["files_of_a_logged_table"]
    monkeypatch.setattr(table_logs, "find_spec", lambda name: None)
    with pytest.raises(sp.SimperfError, match=r"Delta format.*install deltalake"):
        sp.read(table)


@pytest.mark.parametrize(
    ("log", "format"), [("metadata/00001-a.metadata.json", "Iceberg"), (".hoodie/hoodie.properties", "Hudi")]
)
def test_other_tables_with_a_log_are_refused_by_name(log, format, saved, tmp_path):
    saved("{}", log)
    (tmp_path / "data").mkdir()
    pl.DataFrame({"est": [1.0]}).write_parquet(tmp_path / "data/0.parquet")
    with pytest.raises(sp.SimperfError, match=f"in the {format} format"):
        sp.read(tmp_path)
    assert codes(tmp_path / "data") == ["files_of_a_logged_table"]
