"""R's files, in the layouts that studies leave. `tests/r_files/make.R` wrote them, and gives the values."""

import gzip
import random
import struct
from itertools import count

import polars as pl
import pyarrow as pa
import pytest

import simperf_polars as sp
from simperf_polars.io.formats.r import qs2
from simperf_polars.io.formats.r.row_names import terms
from simperf_polars.io.formats.r.vectors import from_vector
from simperf_polars.io.options import ReadOptions
from simperf_polars.io.reader import open_table
from tests.conftest import ROOT

FILES = ROOT / "tests/r_files"
BOTH = [(10, "iv", 10.21), (10, "ols", 10.2), (40, "iv", 40.21), (40, "ols", 40.2)]
ONE = [row[1:] for row in BOTH[:2]]
HEADER = b"X\n" + struct.pack(">3i", 2, 0x040202, 0x020300)


def means(name, **roles):
    frame = sp.summarize(FILES / name, estimate=roles.pop("estimate", "est"), measures="mean", **roles).frame
    keys = frame.columns[: frame.columns.index("measure")]
    return sorted(frame.select(*keys, pl.col("value").round(9)).rows())


@pytest.mark.parametrize(
    ("name", "chosen"),
    [
        ("workspace.RData", None),
        ("workspace.RData", "res"),
        ("design_and_results.RData", None),
        ("text.RData", None),
        ("version_2.RData", None),
        ("native.rds", None),
        ("path.rds", "out/results"),
        ("path.rds", "out$results"),
        ("path.rds", "1/1"),
        ("classed.rds", None),
        ("environment.rds", None),
        ("list_of_lists.rds", None),
        ("factors_in_names.rds", None),
        ("nested.rds", None),
        ("nested.rds", "fits"),
        ("conditions", None),
        ("conditions", "results"),
        ("stored.rds", "stored_results"),
        ("stored_lists.rds", "stored_results"),
        ("slots.rds", None),
        ("leftover.RData", None),
        ("settings_in_lists.rds", None),
        ("settings_in_vectors.rds", None),
    ],
)
def test_each_layout_gives_the_study(name, chosen):
    assert means(name, object=chosen, by="n", method="method") == BOTH


@pytest.mark.parametrize(
    ("name", "roles", "expected"),
    [
        ("named_list.rds", {"by": "n", "method": "name"}, BOTH),
        ("parts.rds", {"method": "method", "rep": "position"}, ONE),
        ("parts.rds", {"method": "method", "object": "fit"}, ONE),
        ("job.rds", {"by": "n", "method": "method"}, BOTH[:2]),
        ("appended.rds", {"method": "method", "rep": "position"}, ONE),
        ("array_of_lists.rds", {"by": "n", "method": "method", "rep": "run"}, [(str(n), *row) for n, *row in BOTH]),
        ("named_vectors.rds", {}, [(11.55,)]),
        ("matrices.rds", {"method": "term", "rep": "position"}, [("iv", 11.56), ("ols", 11.55)]),
        ("many_parts.rds", {"by": "n", "method": "term"}, [(10, "iv", 11.56), (10, "ols", 11.55)]),
        ("list_levels.rds", {"by": "pars"}, [("a = 0.5", 3), ("a = 1; b = 2", 1.5)]),
        ("method_vectors_3.rds", {"method": "name", "rep": "position"}, ONE),
        ("method_lists_3.rds", {"method": "name", "rep": "position"}, ONE),
        ("method_vectors_30.rds", {"method": "name", "rep": "position"}, [("iv", 11.56), ("ols", 11.55)]),
        ("method_lists_30.rds", {"method": "name", "rep": "position"}, [("iv", 11.56), ("ols", 11.55)]),
        ("two_matrices.RData", {"method": "dim2", "rep": "dim1", "se": "se"}, ONE),
        ("two_matrices.rds", {"by": "n", "method": "dim2", "se": "se"}, BOTH[:2]),
        ("numbers_as_text.rds", {"by": "n", "method": "method", "true": "n"}, [("10", "ols", 10.2)]),
        ("bound_lists.rds", {"method": "method", "rep": "rep"}, ONE[1:]),
        ("sapply_names.rds", {"by": "name"}, [("large", 40.205), ("small", 10.205)]),
        ("settings_30.rds", {"by": "n", "method": "method"}, [(10, "iv", 11.56), (10, "ols", 11.55)]),
        ("two_matrices_30.rds", {"method": "dim2", "se": "se"}, [("iv", 11.56), ("ols", 11.55)]),
        ("by.rds", {"by": "n", "method": "name"}, BOTH),
        ("chopped.rds", {"method": "method", "rep": "rep"}, ONE),
        ("unnamed_limits.rds", {"estimate": "conf.int.2"}, [(2,)]),
        ("records.rds", {"estimate": "ci.hi"}, [(2,)]),
        ("replicate.rds", {"rep": "rep"}, [(10.2,)]),
        ("replicate_lists.rds", {"rep": "rep"}, [(10.2,)]),
        ("replicate_frames.rds", {"method": "method", "rep": "rep"}, ONE),
        ("array.rds", {"method": "term", "rep": "rep"}, ONE),
        ("array.rds", {"estimate": "iv", "by": "dim2"}, [("est", 10.21), ("se", 2)]),
        ("array_with_titles.rds", {"method": "method", "rep": "run"}, ONE),
        ("row_names.rds", {"method": "term"}, ONE),
        ("counted_row_names.rds", {"by": "term"}, [("(Intercept)", 1), ("x", 2), ("x1", 3)]),
        ("conditions", {"by": "shape"}, [("(0, 0.5)", 10.205), ("2", 40.205)]),
        ("columns.rds", {"estimate": "ci$lo", "by": "shape"}, [("(0, 0.5)", 1.5), ("(1, 2)", 3)]),
    ],
)
def test_what_tells_the_rows_apart_becomes_a_column(name, roles, expected):
    assert means(name, **roles) == expected


@pytest.mark.parametrize(
    ("name", "chosen"),
    [
        ("conditions", None),
        ("qdata_conditions", None),
        ("lists.rds", "stored_results"),
        ("array", "stored_results"),
        ("collected.rds", "stored_results"),
    ],
)
def test_files_that_simdesign_wrote(name, chosen):
    assert means(f"packages/{name}", object=chosen, by="n", method="term") == BOTH


def test_simdesigns_table_of_stored_results():
    assert means("packages/vectors.rds", object="stored_results", estimate=["ols", "iv"], by="n") == BOTH


@pytest.mark.parametrize("name", ["long.qs2", "long.qdata"])
def test_both_formats_of_qs2(name, quiet):
    assert sp.read(FILES / "packages" / name).collect().rows() == [
        (i, i / 4, i % 2 == 1, ["a", "é", None, "", "x" * 300][i % 5]) for i in range(1, 150_001)
    ]


def test_qdatas_logical_and_integer_vectors_take_turns():
    """Their values are stored in one run, in the order of the vectors."""
    outline = bytes([1 << 5 | 3, 4 << 5 | 2, 3 << 5 | 2, 4 << 5 | 1])  # a list: logical, integer, logical
    block = pa.compress(outline + struct.pack("<5i", 1, -(2**31), 7, 8, 0), "zstd", asbytes=True)
    content = (qs2.QDATA + bytes([1, 1, 2])).ljust(24, b"\0") + struct.pack("<I", len(block)) + block
    vectors = qs2.parse(content, "t", None)[0].items
    assert [from_vector(vector).series.to_list() for vector in vectors] == [[True, None], [7, 8], [False]]


def test_a_qs2_file_that_is_cut_off(tmp_path):
    content = (FILES / "packages/long.qdata").read_bytes()
    first_block = 28 + int.from_bytes(content[24:28], "little") % 2**31
    for length in (10, 24, first_block, len(content) - 1):
        (tmp_path / "t").write_bytes(content[:length])
        with pytest.raises(sp.SimperfError, match="cut off"):
            sp.read(tmp_path / "t")


def test_a_method_that_failed_in_the_first_replication_is_kept():
    with pytest.warns(sp.SimperfWarning, match="list of 30 in which 1 hold"):
        assert means("method_first_failed.rds", method="name") == [("iv", 11.61), ("ols", 11.55)]


def test_starting_values_are_not_taken_for_the_estimates():
    with pytest.warns(sp.SimperfWarning, match=r"is read, and not '\*/start'"):
        assert means("start_values.rds") == [(11.55,)]


def test_vectors_named_by_term_are_one_table():
    assert sp.read(FILES / "term_vectors.rds").collect().columns == ["position", "est", "se", "term"]


def test_a_variable_of_the_workspace_is_a_key_only_with_a_warning():
    with pytest.warns(sp.SimperfWarning, match="no column 'n', so the workspace's variable"):
        assert means("settings.RData", by="n", method="method") == BOTH[:2]


def test_vectors_are_matched_by_their_names():
    assert sp.read(FILES / "names_in_two_orders.rds").collect().rows() == [(1, 1, 10, "ols"), (1, 2, 20, "iv")]


def test_an_se_belongs_only_to_the_term_that_it_names():
    rows = open_table(FILES / "se_of_one_term.rds", ReadOptions(roles={"estimate": ["est"], "se": ["se"]})).frame
    assert rows.select("term", "se").collect().rows() == [("ols", None), ("iv", 20)]


def test_an_unnamed_failure_is_not_several_failed_fits():
    with pytest.warns(sp.SimperfWarning, match="list of 3 in which 1 hold"):
        assert sp.read(FILES / "unnamed_failure.rds").collect().rows() == [(1, 10.1, 1), (3, 10.3, 3)]


def test_data_beside_the_results_does_not_repeat_them():
    path = FILES / "data_beside_results.rds"
    assert sp.summarize(path, estimate="est", measures="mean").frame["nsim"].item() == 2
    with pytest.warns(sp.SimperfWarning, match="nested in 'data', which are not read"):
        assert sp.read(path).collect().shape == (2, 2)


def test_failed_elements_of_a_list_are_counted_in_a_warning():
    with pytest.warns(sp.SimperfWarning, match="list of 30 in which 2 hold NULL, an error"):
        rows = sp.read(FILES / "failures.rds").collect()
    assert rows.filter(method="ols").select("position", "se").rows() == [
        (i, i) for i in range(1, 31) if i not in (2, 5)
    ]


def test_named_tables_are_not_pooled_in_silence():
    with pytest.warns(sp.SimperfWarning, match="'iv', 'ols' .* are pooled"):
        means("named_list.rds", by="n")


def test_simdesigns_summary_says_where_the_replications_are():
    with pytest.warns(sp.SimperfWarning, match="object='stored_results'"):
        assert sp.read(FILES / "stored.rds").collect().rows() == [(10, 0), (40, 1)]


def test_each_kind_of_column(quiet):
    table = open_table(FILES / "columns.rds", ReadOptions())
    rows = table.frame.collect()
    assert rows.drop("draws").to_dict(as_series=False) == {
        "dose": ["high", "low", None],
        "theta": ["0.5", "0.5", "1e+05"],
        "arm": ["New", "Standard", "3"],
        "est": [1, None, None],
        "flag": [True, None, False],
        "count": [1, None, 3],
        "index": [1, 2, 3],
        "spelled": ["1e+05", "0.1", "0.333333333333333"],
        "sorted": [1, 2, 3],
        "text": ["é\n", "é", None],
        "seed": [1, 2, 3],
        "scaled": [1, 2, 3],
        "ci.lo": [1, 2, 3],
        "ci.hi": [4, 5, 6],
        "packed.a": [1, 2, 3],
        "single": [1, None, 2.5],
        "shape": [[0, 0.5], [0, 0.5], [1, 2]],
    }
    assert rows["draws"][1].to_list() == list(range(2, 601, 3))
    assert (table.orders["dose"], table.orders["arm"]) == (["low", "medium", "high"], ["Standard", "New", "3"])
    assert table.codes == {"theta": {"0.5": 0.5, "1e+05": 1e5}, "arm": {"Standard": 1, "New": 2, "3": 3}}


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("x1 x2 x11 x21 x12 x22", "x1 x2 " * 3),
        ("(Intercept) (Intercept)1 x x1", "(Intercept) (Intercept) x x"),
        ("a b a.1 b.1", "a b a b"),
        ("a...1 b...2 a...3", "a b a"),
        ("a b a1 a2 b1 a3 b2 a4 b3 a5 b4", "a b a a b a b a b a b"),
        ("age bmi age2 bmi2 age3 bmi3", None),
        ("(Intercept)1 x1 (Intercept)2 x2 (Intercept)4 x4", "(Intercept) x " * 3),
        ("a b a1 b1 c1 a2 b2 c2", None),
        ("x1 x2 x3", None),
        ("(Intercept) age age2", None),
        ("(Intercept) x x1 z z1", None),
        ("x x1 x2 z z1 z2", None),
        *((" ".join(f"x{i}" for i in range(1, count + 1)), None) for count in (11, 12, 20, 22, 100, 120)),
    ],
)
def test_row_names_lose_only_the_counters_that_r_added(names, expected):
    assert terms(names.split())[0] == (expected or names).split()


def rbind(names):
    """As R's make.unique numbers them."""
    taken, made = set(names), []
    for name in names:
        made.append(next(f"{name}{i}" for i in count(1) if f"{name}{i}" not in taken) if name in made else name)
        taken.add(made[-1])
    return made


@pytest.mark.parametrize("rounds", [1, 2])
@pytest.mark.parametrize("dropped", ["nothing", "fits", "rows"])
@pytest.mark.parametrize(
    "fit", ["(Intercept) x", "x1 x2 x3", "(Intercept) x x1", "b " + " ".join(f"x{i}" for i in range(1, 13))]
)
def test_bound_fits_get_their_terms_back_or_are_left_in_doubt(fit, dropped, rounds):
    fit, rng = fit.split(), random.Random(1)
    names = rbind(rbind(fit * 12) * 2) if rounds == 2 else rbind(fit * 24)
    lost = {"nothing": [], "fits": [i for i in range(len(names)) if i // len(fit) in (1, 7)]}
    gone = lost.get(dropped, rng.sample(range(len(fit), len(names)), 3))
    names, truth = ([name for i, name in enumerate(row) if i not in gone] for row in (names, fit * 24))
    is_hopeless = dropped == "rows" and any(term + "1" in fit for term in fit)
    assert terms(names) == ((names, False) if is_hopeless else (truth, True))


@pytest.mark.parametrize("fits", [1, 3, 12])
@pytest.mark.parametrize("fit", ["x1 x11 x12", "time time1 time2", "y x y1 x1"])
def test_terms_that_could_be_an_earlier_round_of_rbind_are_kept_and_in_doubt(fit, fits):
    assert terms(rbind(fit.split() * fits)) == (fit.split() * fits, False)


@pytest.mark.parametrize("fit", ["x1 x11 x12", "time time1 time2", "(Intercept) dose1 dose11", "ols iv iv2"])
def test_fits_that_lack_terms_are_never_pooled_wrongly(fit):
    for seed in range(20):
        rng = random.Random(seed)
        truth = [term for i, term in enumerate(fit.split() * 15) if i < 3 or rng.random() < 0.9]
        found, is_sure = terms(rbind(truth))
        assert found == truth or (found == rbind(truth) and not is_sure)


def test_each_frame_of_a_long_list_loses_its_counters():
    assert means("list_of_bound_fits.rds", by="term") == [("(Intercept)", 1), ("x", 2)]


def test_the_names_of_a_vector_have_no_counters():
    assert means("lagged_terms.rds", by="term") == [("x", 1), ("x1", 3), ("x2", 5), ("z", 2), ("z1", 4), ("z2", 6)]


def test_vectors_that_passed_through_arrow():
    rows = sp.read(FILES / "packages/from_arrow.rds").collect()
    assert rows.select("rep", "m", "est").rows() == [(1, "a", 0.1), (2, "b", 0.2), (3, "a", 0.3), (4, "b", 0.4)]
    assert rows["f"].dtype == pl.String


def test_a_difftime_is_seconds_whatever_its_units():
    assert sp.read(FILES / "time_units.rds").collect()["time"].to_list() == [30, 90, 7200] * 10


@pytest.mark.parametrize(
    ("name", "roles", "code"),
    [
        ("numbered_scenarios.rds", {"method": "method"}, "pooled_tables"),
        ("unnamed_matrix.rds", {"estimate": "V1"}, "transposed_matrix"),
        ("terms_or_counters.rds", {"by": "term"}, "doubtful_row_names"),
        ("last_se.RData", {"se": "se"}, "workspace_variable"),
        ("vectors_and_means.RData", {}, "rival_tables"),
    ],
)
def test_a_guess_is_told(name, roles, code):
    with pytest.warns(sp.SimperfWarning) as said:
        sp.Results(FILES / name, **{"estimate": "est", **roles})
    assert [warning.message.code for warning in said] == [code]


def test_a_column_that_cannot_be_read_is_named():
    with pytest.warns(sp.SimperfWarning, match="'z' is left out"):
        sp.read(FILES / "terms_or_counters.rds")


def test_a_word_among_numbers_is_named():
    with pytest.raises(sp.SimperfError, match="row 3, column 'est': 'failed' is not a number"):
        means("word_among_numbers.rds")


def test_matrices_are_matched_by_their_names():
    roles = {"estimate": "est", "lower": "lower", "upper": "est", "method": "dim2"}
    widths = sp.summarize(FILES / "matrices_in_two_orders.rds", **roles, measures="width").frame["value"]
    assert widths.to_list() == pytest.approx([1, 1])


@pytest.mark.parametrize(
    ("name", "chosen", "message"),
    [
        ("design_and_results.RData", None, "'design', 'res': choose one"),
        ("parts.rds", None, r"'\*/fit', '\*/data': choose one"),
        ("nested.rds", None, "nested in 'data', 'fits': choose one"),
        (
            "workspace.RData",
            "compiled",
            r"no table 'compiled'. It holds 'compiled' \(function\), .*'res' \(data frame\)",
        ),
        ("path.rds", "out/result", r"no table 'out/result'. It holds 'out' \(list\)"),
        ("stored.rds", "results", "SimDesign's 'stored_results'"),
        ("packages/saved_apart.rds", "stored_results", "no replications are stored in it"),
        ("repeated_name.rds", "x", "one data frame"),
        ("repeated_name.rds", None, "more than one column called 'est'"),
        ("no_table.rds", None, r"an R file with no data frame.*'f' \(internal object\)"),
        ("workspace.RData", "others/14", "SIMPERF_MAX_FILE_MB"),
    ],
)
def test_a_refusal_says_what_the_file_holds(name, chosen, message):
    with pytest.raises(sp.SimperfError, match=message):
        sp.read(FILES / name, object=chosen)


def test_object_is_never_ignored(tmp_path):
    pl.DataFrame({"est": [1.0]}).write_csv(tmp_path / "t.csv")
    for source in (tmp_path / "t.csv", {"est": [1.0]}, sp.read(FILES / "native.rds")):
        with pytest.raises(sp.SimperfError, match="object was given"):
            sp.read(source, object="res")


def test_bytes_after_the_packed_object_are_ignored(tmp_path):
    (tmp_path / "t.rds").write_bytes((FILES / "replicate.rds").read_bytes() + b"\nmore")
    assert means(tmp_path / "t.rds") == [(10.2,)]


@pytest.mark.parametrize(("declared", "label"), [("CP1251", "доза"), ("CP1252", "café"), ("UTF-8", "β")])
def test_text_has_the_encoding_in_the_header(declared, label, tmp_path):
    content = gzip.decompress((FILES / "job.rds").read_bytes())
    spelled = label.encode(declared)
    content = content.replace(b"\0\0\0\x05UTF-8", struct.pack(">i", len(declared)) + declared.encode())
    content = content.replace(b"\0\x04\0\x09\0\0\0\x03ols", struct.pack(">ii", 9, len(spelled)) + spelled)
    (tmp_path / "t.rds").write_bytes(content)
    assert sp.read(tmp_path / "t.rds").collect()["method"][0] == label


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + struct.pack(">ii", 19, 1) * 100_000, "SIMPERF_MAX_NESTING"),
        (HEADER + struct.pack(">ii", 19, 1) * 5_000 + struct.pack(">i", 254), "within 20 levels"),
        (HEADER + struct.pack(">i", 254), "holds only NULL"),
        (HEADER + struct.pack(">ii", 14, 2**31 - 1), "cut off"),
        (b"\x0b\x0e\x0a\xcd\x02" + bytes(30), "form of R's qs2 format that is not read"),
        (b"\x0b\x0e\x0a\x0c" + bytes(30), "not read: R's qs"),
    ],
    ids=["deep", "deep and sound", "failed job", "long", "later qs2", "qs"],
)
def test_limits(content, message, tmp_path):
    (tmp_path / "t.rds").write_bytes(content)
    with pytest.raises(sp.SimperfError, match=message):
        sp.read(tmp_path / "t.rds")


def test_spoiled_bytes_give_a_table_or_a_clear_error(tmp_path, quiet):
    rng, refused = random.Random(0), 0
    sound = [gzip.decompress(p.read_bytes()) for p in sorted(FILES.glob("*.*")) if p.read_bytes()[:2] == b"\x1f\x8b"]
    for _ in range(400):
        content = bytearray(rng.choice(sound))
        for _ in range(rng.randint(1, 3)):
            content[rng.randrange(len(content))] = rng.choice([0, 1, 2, 13, 16, 19, 254, 255])
        (tmp_path / "t.rds").write_bytes(content)
        try:
            sp.read(tmp_path / "t.rds").collect()
        except sp.SimperfError:
            refused += 1
    assert 40 < refused < 360


def test_a_sequence_that_counts_down():
    assert sp.read(FILES / "descending.rds").collect().rows() == [(3, 0.3), (2, 0.2), (1, 0.1)]
