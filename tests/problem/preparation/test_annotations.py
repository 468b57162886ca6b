"""Annotations, how they are matched with the samples, and the conditions and lists that name them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from preparing import CELLS, COUNTS, GENES, N, cells_file, design_of, prepared, residuals, values_of

from sparsecov.api.inputs import read_data
from sparsecov.problem.settings import Reading
from sparsecov.runtime.errors import InputError, SettingError

X = COUNTS[:, :5].astype(float)
FRAME = pd.DataFrame(X, CELLS.index, GENES[:5])
EXPECTED = residuals(X, design_of(CELLS, ["age"], ["kind"]))
SHUFFLED = CELLS.sample(frac=1, random_state=0)
WRITERS = {
    "by name": lambda: SHUFFLED.to_csv("notes"),
    "with more rows": lambda: pd.concat([CELLS.rename("other-{}".format), SHUFFLED]).to_csv("notes", sep="\t"),
    "names in a later column": lambda: SHUFFLED.assign(barcode=SHUFFLED.index).to_csv("notes", index=False),
    "as R writes it": lambda: SHUFFLED.to_csv("notes", index_label=False),
    "by order": lambda: CELLS.to_csv("notes", index=False),
    "row numbers": lambda: CELLS.reset_index(drop=True).to_csv("notes"),
    "decimal commas": lambda: SHUFFLED.to_csv("notes", sep=";", decimal=",", encoding="utf-8-sig"),
    "parquet": lambda: SHUFFLED.to_parquet("notes"),
    "excel": lambda: SHUFFLED.to_excel("notes.xlsx") or Path("notes.xlsx").rename("notes"),
    "anndata": lambda: Path(cells_file("dense")).rename("notes"),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_a_file_of_annotations(writer, runtime):
    WRITERS[writer]()
    assert_allclose(values_of(FRAME, runtime, annotations="notes", regress_out="age,kind"), EXPECTED, atol=1e-11)


@pytest.mark.parametrize("table", [SHUFFLED, CELLS.to_dict("list")], ids=["frame", "columns"])
def test_annotations_from_python(table, runtime):
    assert_allclose(values_of(FRAME, runtime, annotations=table, regress_out=["age", "kind"]), EXPECTED, atol=1e-11)


@pytest.mark.parametrize(
    ("names", "table", "message"),
    [
        (None, CELLS[1:], "has 89 rows, but the data has 90 samples"),
        (CELLS.index, CELLS[1:], "1 of the 90 samples of the data is not in the row names .*'cell0'"),
        (CELLS.index, CELLS.rename("{}-1".format), "90 of the 90 samples .* the nearest are 'cell0-1'"),
        (CELLS.index, pd.concat([CELLS, CELLS[:1]]), "'cell0' is in the row names of notes.csv more than once"),
        (np.arange(1, N + 1), CELLS.set_axis(np.arange(2, N + 2)), "1 of the 90 samples"),
    ],
)
def test_annotations_that_do_not_match(names, table, message, runtime):
    table.to_csv("notes.csv")
    with pytest.raises(InputError, match=message):
        prepared(pd.DataFrame(X, names), runtime, annotations="notes.csv", regress_out="age")


def test_rows_that_were_sorted_on_one_side_draw_a_warning(runtime):
    numbered = CELLS.reset_index(drop=True)
    prepared(pd.DataFrame(X), runtime, annotations=numbered.sort_values("age"), where="batch<9")
    assert "the row numbers of the annotations are out of order" in runtime.warnings[0]


def test_one_column_of_words_and_numbers_without_a_header(runtime):
    CELLS.kind.to_csv("kinds.txt", index=False)
    assert_array_equal(values_of(X, runtime, annotations="kinds.txt", where="kind=B cell"), X[CELLS.kind == "B cell"])
    np.savetxt("motion.par", motion := np.random.default_rng(0).standard_normal((N, 6)))
    expected = residuals(X, np.column_stack([np.ones(N), motion]))
    assert_allclose(values_of(X, runtime, annotations="motion.par", regress_out="*"), expected, atol=1e-11)


def test_confounds_as_fmriprep_writes_them(runtime):
    table = pd.DataFrame(np.random.default_rng(0).standard_normal((N, 2)), columns=["csf", "trans_x"])
    table["trans_x_derivative1"] = table.trans_x.diff()
    table["framewise_displacement"] = table.trans_x_derivative1.abs()
    table.to_csv("confounds.tsv", sep="\t", na_rep="n/a", index=False)
    found = values_of(X, runtime, annotations="confounds.tsv", regress_out="trans_*,framewise_displacement")
    assert_allclose(found, residuals(X, design_of(table.bfill(), table.columns[1:])), atol=1e-11)
    assert "first row" not in " ".join(runtime.warnings)


def test_a_missing_covariate_follows_the_option(runtime):
    table = CELLS.assign(age=CELLS.age.where(np.arange(N) != 4, -99))
    options = {"annotations": table, "regress_out": "age", "missing_value": -99}
    with pytest.raises(InputError, match=r"'age' has no usable value for 1 of the samples, the first being 4"):
        prepared(X, runtime, **options)
    expected = residuals(np.delete(X, 4, axis=0), design_of(table.drop("cell4"), ["age"]))
    assert_allclose(values_of(X, runtime, missing="drop", **options), expected, atol=1e-11)
    filled = table.replace(-99, table.age.drop("cell4").mean())
    assert_allclose(
        values_of(X, runtime, missing="mean", **options), residuals(X, design_of(filled, ["age"])), atol=1e-11
    )


def test_a_column_that_is_an_annotation_is_no_variable(runtime):
    CELLS.drop(columns="batch").join(FRAME).to_csv("all.csv")
    for given, options in (
        ("all.csv", {}),
        ("all.csv", {"annotations": "all.csv"}),
        (pd.read_csv("all.csv", index_col=0), {}),
    ):
        data = prepared(given, runtime, regress_out="a*e,kind", **options)
        assert list(data.names) == GENES[:5]
        assert_allclose(data.values.T, EXPECTED, atol=1e-11)


def test_a_variable_can_be_a_covariate_but_a_namesake_stays(runtime):
    data = prepared(cells_file("csr"), runtime, regress_out="MT-*", variables="g2,g3")
    assert_allclose(data.values.T, residuals(X[:, 2:4], design_of(FRAME, GENES[:2])), atol=1e-11)
    assert list(prepared(FRAME, runtime, annotations={"g2": CELLS.age}, regress_out="g2").names) == GENES[:5]


def test_a_star_passes_over_the_names_of_the_samples(runtime):
    CELLS.drop(columns="batch").to_csv("notes.csv", index_label="id")
    assert_allclose(values_of(X, runtime, annotations="notes.csv", regress_out="*"), EXPECTED, atol=1e-11)


def test_a_command_can_ask_for_columns_of_its_own(runtime):
    data, _ = read_data(FRAME.join(CELLS[["kind", "age"]]), Reading(where="age>40"), runtime, columns=["kind"])
    assert list(data.names) == GENES[:5]
    assert_array_equal(data.preparation.annotation("kind"), CELLS.kind[CELLS.age > 40])


DAYS = pd.date_range("2019-12-01", periods=N)
TABLE = CELLS.reset_index(drop=True).assign(day=DAYS, packed=DAYS.strftime("%Y%m%d"), old=CELLS.age.to_numpy() > 50)


@pytest.mark.parametrize(
    ("conditions", "kept"),
    [
        (["kind = 'B cell'"], TABLE.kind == "B cell"),
        (["kind==NK", "batch=0", "kind=B cell", "batch=2.0"], (TABLE.kind != "T cell") & (TABLE.batch != 1)),
        (["kind!=NK", "kind!=B cell"], TABLE.kind == "T cell"),
        (["age>=30", "age<6e1"], TABLE.age.between(30, 60)),
        (["old=true"], TABLE.old),
        (["day>=2020-01-15", "day<=2020-01"], TABLE.day.between("2020-01-15", "2020-01-31")),
        (["day=2019"], TABLE.day < "2020"),
        (["packed>2020/2/3"], TABLE.day > "2020-02-03"),
        (["packed>=2020"], TABLE.day >= "2020"),
        (["packed<=202001"], TABLE.day < "2020-02"),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_conditions(conditions, kept, runtime):
    TABLE.to_csv("notes.csv", index=False)
    assert_array_equal(values_of(X, runtime, annotations="notes.csv", where=conditions), X[kept])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "knd=NK"}, "no annotation 'knd'; the nearest is 'kind'"),
        ({"where": "kind=b cel"}, "no sample has 'b cel' as its 'kind'; the nearest are 'B cell'"),
        ({"where": "kind<NK"}, "cannot compare 'NK' with the values of 'kind'"),
        ({"where": "day<01/02/2020"}, "dates with the year first"),
        ({"where": ["batch=0", "day>2020-02"]}, "--where 'day>2020-02' leaves 0 of the 30 samples"),
        ({"where": "age>open('made','w').write('1')"}, "cannot compare"),
        ({"regress_out": "factor(bach)"}, "no annotation 'bach'; the nearest is 'batch'"),
        ({"regress_out": "motion_*"}, r"no annotation 'motion_\*'; there are 'kind'"),
        ({"variables": "g2,mt-nd1"}, "no variable 'mt-nd1'; the nearest are 'MT-ND1'"),
        ({"exclude": "g22"}, "no variable 'g22'; the nearest is 'g2'"),
    ],
)
def test_slips_are_named(options, message, runtime):
    with pytest.raises(InputError, match=message):
        prepared(FRAME, runtime, annotations=TABLE, **options)
    assert not Path("made").exists()


@pytest.mark.parametrize("options", [{"where": "kind"}, {"where": "=3"}, {"missing_value": "x"}, {"variables": []}])
def test_malformed_options(options):
    with pytest.raises(SettingError, match=f"{next(iter(options))} must be"):
        Reading(**options)


def test_names_in_a_file_and_patterns_may_be_absent(runtime):
    Path("genes.txt").write_bytes(b"\xef\xbb\xbf# of another study\r\ng4\r\n\r\nMT-*\r\ng40\r\n")
    assert prepared(FRAME, runtime, variables="@genes.txt,g2", exclude="RPL*").names == ["MT-ND1", "MT-CO1", "g2", "g4"]
    assert ["no variable 'g40'" in runtime.warnings[0], "no variable 'RPL*'" in runtime.warnings[1]] == [True, True]
