"""Text tables and workbooks, as people save them."""

import bz2
import gzip
import io
import lzma
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from reading import NAMES, SAMPLES, X, assert_reads, read, warnings_in

from sparsecov.readers.opening import open_source
from sparsecov.runtime.errors import InputError

FRAME = pd.DataFrame(X, columns=NAMES)
NAMED = FRAME.set_axis(SAMPLES)
CLEAN = FRAME.to_csv(index=False)
BARE = FRAME.to_csv(index=False, header=False)
IDS = ["7157", "1956", "672", "4609", "5290"]
COUNTS = np.random.default_rng(1).poisson(30, X.shape)


@pytest.fixture
def saved(tmp_path):
    def save(content, name="data.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


def with_cell(text, line, column, cell):
    rows = [row.split(",") for row in text.splitlines()]
    rows[line - 1][column - 1] = cell
    return "\n".join(map(",".join, rows))


ORDINARY = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "old mac": CLEAN.replace("\n", "\r"),
    "blank lines": "\n" + CLEAN.replace("\n", "\n \n") + ",,,,\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "tabs and decimal commas": NAMED.to_csv(sep="\t", decimal=","),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "aligned": NAMED.to_string(),
    "spaces after commas": CLEAN.replace(",", " , "),
    "all quoted": FRAME.to_csv(index=False, quoting=1),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator below the header": ",".join(NAMES) + "\n" + BARE.replace("\n", ",\n"),
    "trailing separator in the header": ",".join(NAMES) + ",\n" + BARE,
    "title": "Results, March 2024\n\n" + CLEAN,
    "padded details": "Study,,,,\nRows:,12,,,\n,,,,\n" + CLEAN,
    "comments": "# made by a, b, c, d, e\n" + CLEAN.replace("\n", "\n# note\n", 3),
    "commented header": "# " + CLEAN,
    "commented header with spaces": "# " + CLEAN.replace(",", " "),
    "pandas row numbers": FRAME.to_csv(),
    "pandas row numbers with gaps": FRAME.set_axis(np.arange(12) ** 2).to_csv(),
    "pandas row numbers twice": pd.read_csv(io.StringIO(FRAME.to_csv())).to_csv(),
    "sample names": NAMED.to_csv(index_label="who"),
    "sample names with separators": FRAME.set_axis([f"k;p|{k} x" for k in range(12)]).to_csv(),
    "sample names like 1_2": FRAME.set_axis([f"1_{k}" for k in range(12)]).to_csv(index_label="well"),
    "sample names with #": FRAME.set_axis([f"#{k}" for k in range(12)]).to_csv(index_label="#tube"),
    "mostly numeric sample names": FRAME.set_axis([f"0{k}1" for k in range(11)] + ["LAL4"]).to_csv(index_label="who"),
    "dates": FRAME.set_axis(pd.date_range("2024-01-01", periods=12)).to_csv(index_label="when"),
    "german dates": FRAME.set_axis([f"{k + 1:02}.01.2024" for k in range(12)]).to_csv(sep=";", decimal=","),
    "R row numbers": FRAME.set_axis(map(str, range(1, 13))).to_csv(quoting=2),
    "R short header": FRAME.set_axis(range(1, 13)).to_csv(sep="\t", index_label=False),
    "R short header with names": NAMED.to_csv(sep=" ", index_label=False, quoting=2),
    "typographic minus": CLEAN.replace("-", "−"),
}


@pytest.mark.parametrize("kind", ORDINARY)
def test_an_ordinary_file_is_read_without_a_warning(kind, saved, runtime, events):
    assert_reads(saved(ORDINARY[kind]), runtime)
    assert not warnings_in(events)


DOUBTFUL = {
    "code page": (CLEAN.encode("cp1252"), NAMES, "Windows-1252"),
    "titled row numbers": (FRAME.to_csv(index_label="n"), NAMES, "row numbers"),
    "row numbers without a header": (FRAME.to_csv(header=False), None, "row numbers"),
    "numeric sample ids": (FRAME.set_axis(COUNTS[:, 0]).to_csv(index_label="Sample ID"), NAMES, "identifiers"),
    "times": (FRAME.set_axis(np.arange(12) * 0.72).to_csv(index_label="time"), NAMES, "identifiers"),
    "compact dates": (FRAME.set_axis(20240101 + 2 * np.arange(12)).to_csv(index_label="d"), NAMES, "dates"),
    "numeric ids": (FRAME.set_axis(IDS, axis=1).to_csv(index=False), IDS, "line 1 .* header"),
    "numeric ids and names": (NAMED.set_axis(IDS, axis=1).to_csv(index_label="who"), IDS, "line 1 .* header"),
    "default header": (pd.DataFrame(X).to_csv(index=False), list("01234"), "line 1 .* header"),
    "units": (CLEAN.replace("\n", "\nmg,mg,mg,kg,kg\n", 1), NAMES, "skipped line 2"),
    "a few units": (CLEAN.replace("\n", "\n,,(mg),,\n", 1), NAMES, "skipped line 2"),
    "dashes": (CLEAN.replace("\n", "\n-,-,-,-,-\n", 1), NAMES, "skipped line 2"),
    "groups": ("left,left,left,right,right\n" + CLEAN, NAMES, "skipped line 1"),
    "notes": (FRAME.assign(note="fine").to_csv(index=False), NAMES, "left out column 6"),
}


@pytest.mark.parametrize("kind", DOUBTFUL)
def test_a_judgement_is_right_and_is_reported(kind, saved, runtime, events):
    content, names, warning = DOUBTFUL[kind]
    assert_reads(saved(content), runtime, names=names)
    assert pd.Series([warnings_in(events)]).str.contains(warning)[0]


@pytest.mark.parametrize("values", [X, COUNTS, COUNTS % 2, X[:, :2], COUNTS[:3, :2], X[:, :1]])
def test_default_files_of_pandas_and_numpy(values, saved, runtime, events):
    names = [str(index) for index in range(values.shape[1])]
    assert_reads(saved(pd.DataFrame(values).to_csv()), runtime, values, names)
    assert_reads(saved(pd.DataFrame(values).to_csv(index_label=False)), runtime, values, names)
    for separator in ", \t":
        np.savetxt(path := saved(""), values, delimiter=separator)
        assert_reads(path, runtime, values, None)
    assert not warnings_in(events)


def test_samples_without_a_header_are_not_taken_for_one(saved, runtime):
    random = np.random.default_rng(2)
    for _ in range(60):
        n, p = random.integers(8, 30), random.integers(4, 40)
        values = random.poisson(random.choice([0.5, 20, 5000]) * random.lognormal(size=p), (n, p))
        assert_reads(saved(pd.DataFrame(values).to_csv(index=False, header=False)), runtime, values, None)


REFUSED = {
    "word": (with_cell(CLEAN, 4, 2, "about 3"), r"line 4, column 2 \('béta'\): 'about 3' is not a number"),
    "word in the first column": (with_cell(CLEAN, 2, 1, "about 3"), "line 2, column 1"),
    "word in the first sample": (with_cell(BARE, 1, 1, "oops"), "line 1, column 1"),
    "word in the first sample, further right": (with_cell(BARE, 1, 3, "oops"), "line 1, column 3"),
    "word in half of the first sample": (
        with_cell(FRAME.iloc[:, :2].to_csv(index=False), 2, 1, "x"),
        "line 2, column 1",
    ),
    "word in half of a first line": ("oops,1.5\n2.5,3.5\n4.5,0.5\n", "line 1, column 1"),
    "underscore": (with_cell(CLEAN, 4, 2, "1_0"), "line 4, column 2"),
    "spreadsheet error": (with_cell(CLEAN, 3, 1, "#DIV/0!"), "line 3, column 1 .* spreadsheet error"),
    "percentages": (FRAME.assign(alpha="12.5%").to_csv(index=False), "line 2, column 1 .* not a number"),
    "two decimal marks": (with_cell(CLEAN, 5, 3, '"1,5"'), "line 5, column 3 .* decimal mark"),
    "thousands or decimals": ("a\tb\n1,234\t7\n5,678\t9\n3,210\t4\n", "line 2, column 1 .* thousands"),
    "thousands or decimal points": ("a;b\n950;2.500\n3.100;1.250\n", "line 3, column 1.* thousands"),
    "ids among like values": ("10,20,30\n10.5,21.2,33.3\n9.1,20.7,32.2\n11.5,19.2,30.3\n", "line 1, .* header"),
    "short line": (CLEAN + "1.5,2.5", "line 14, column 3: expected 5 cells, found 2"),
    "long line": (with_cell(CLEAN, 3, 2, "1,234.5"), "line 3, column 6: expected 5 cells, found 6"),
    "a name too few": ("a,b,c,d\n" + BARE, "line 1: the header has 4 names for 5 columns"),
    "names too many": ("a,b,c,d,e,f,g\n" + BARE, "line 1: the header has 7 names"),
    "two headers": ("a,b,c,d,e\n" + CLEAN, "line 2, column 1: .* line 1 is a header"),
    "header again": (CLEAN + CLEAN, "line 14, column 1"),
    "total": (NAMED.to_csv() + "Total,1,2,3,4,5\n", "line 14, column 1: .* totals"),
    "unnamed total": (CLEAN + ",".join(map(str, X.sum(axis=0))), "line 14, column 1: .* totals"),
    "ids above counts": (pd.DataFrame(COUNTS, columns=IDS).to_csv(index=False), "line 1, column 1: 7157, .* header"),
    "wavelengths": (
        pd.DataFrame(np.hstack([X, -X]), columns=400.5 + np.arange(10)).to_csv(index=False),
        "line 1, column 1: 400.5, .* header",
    ),
    "few row numbers": (FRAME[:4].to_csv(index_label="n"), "line 2, column 1 .* row numbers"),
    "open quote": (with_cell(with_cell(NAMED.to_csv(), 3, 1, '"s1'), 6, 1, 's4"'), "line 3: a quotation mark"),
    "only a header": (",".join(NAMES), "no samples"),
    "only blanks": ("\n \n", "is empty"),
    "truncated gzip": (gzip.compress(CLEAN.encode())[:-20], "truncated or damaged"),
    "binary": (bytes(range(256)) * 4, "neither text nor"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_a_faulty_or_ambiguous_file_is_refused_with_the_place(kind, saved, runtime):
    content, message = REFUSED[kind]
    with pytest.raises(InputError, match=message):
        read(saved(content), runtime)


@pytest.mark.parametrize("spelling", ["", "NA", "n/a", "NaN", "null", "#N/A", ".", "?"])
@pytest.mark.parametrize(("text", "line", "names"), [(CLEAN, 2, NAMES), (BARE, 1, None)])
def test_missing_values(spelling, text, line, names, saved, runtime):
    expected = X.copy()
    expected[0, 0] = np.nan
    assert_reads(saved(with_cell(text, line, 1, spelling)), runtime, expected, names)


@pytest.mark.parametrize(
    "text",
    ['a,b\n"1,234.5",2.5\n"7,000",1\n', "a;b\n1.234,5;2,5\n7.000;1\n", "a;b\n1\u00a0234,5;2,5\n7\u00a0000;1\n"],
)
def test_thousands_separators(text, saved, runtime):
    assert_reads(saved(text), runtime, [[1234.5, 2.5], [7000, 1]], ["a", "b"])


def test_decimal_commas_that_appear_late(saved, runtime):
    values = np.vstack([np.tile(COUNTS, (20, 1)), X])
    text = pd.DataFrame(values, columns=NAMES).to_csv(index=False, sep=";", decimal=",", float_format="%g")
    assert_reads(saved(text), runtime, values)


def test_row_numbers_elsewhere_are_kept_but_reported(saved, runtime, events):
    assert read(saved(FRAME.assign(k=range(12)).to_csv(index=False)), runtime)[1] == [*NAMES, "k"]
    assert "column 6 ('k')" in warnings_in(events)


def test_numbers_are_read_exactly(saved, runtime):
    values = np.random.default_rng(3).normal(size=(3000, 90))
    np.savetxt(path := saved(""), values, delimiter=",")
    with open_source(str(path), runtime) as source:
        np.testing.assert_array_equal(np.vstack([block.values for block in source.blocks(1 << 20)]), values)


def test_names(saved, runtime, events):
    assert read(saved('a,a,a-1,"b,\n""c""",a\n' + BARE), runtime)[1] == ["a", "a-2", "a-1", 'b,\n"c"', "a-3"]
    assert "duplicate" in warnings_in(events)


def test_transposed_and_covariance_tables(saved, runtime):
    assert_reads(saved(NAMED.T.to_csv(index_label="gene")), runtime, transpose=True)
    assert_reads(saved(FRAME.cov().to_csv()), runtime, FRAME.cov(), covariance=True)
    assert_reads(saved(FRAME.cov().to_csv(header=False)), runtime, FRAME.cov(), covariance=True)


def test_standard_input(runtime, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN.encode()))))
    assert_reads("-", runtime)


@pytest.mark.parametrize("position", [0, 2, 5])
@pytest.mark.parametrize("classes", [["case", "control"], [1, -1], ["+", "-"]])
def test_labels(position, classes, saved, runtime):
    frame = NAMED.copy()
    frame.insert(position, "y", classes * 6)
    path = saved(frame.to_csv())
    assert_reads(path, runtime, labels="y")
    with open_source(str(path), runtime, labels="y") as source:
        assert source.labels.tolist() == classes * 6
    with pytest.raises(InputError, match="no labels called 'z'"):
        read(path, runtime, labels="z")


def test_workbooks(tmp_path, runtime):
    book = openpyxl.Workbook()
    book.active.append(["Measured in", 2024])
    sheet = book.create_sheet("data")
    for row in [
        ["A title"],
        [],
        ["day", *NAMES],
        *([day, *x] for day, x in zip(pd.date_range("2024", periods=12), X, strict=True)),
    ]:
        sheet.append([None, *row])
    book.save(path := tmp_path / "book.xlsx")
    assert_reads(path, runtime)
    book.copy_worksheet(sheet)["D6"] = "oops"
    book.save(path)
    assert_reads(path, runtime, dataset="data")
    with pytest.raises(InputError, match="several matrices"):
        read(path, runtime)
    with pytest.raises(InputError, match=r"data Copy, row 6, column 4 \('béta'\)"):
        read(path, runtime, dataset="data Copy")


def test_libsvm_text_is_not_taken_for_a_table(tmp_path, runtime):
    (tmp_path / "x.svm").write_text("1 1:0.5 2:1.5\n-1 1:0.25 2:2\n1 1:3 2:4\n")
    with pytest.raises(InputError, match="LIBSVM"), open_source(tmp_path / "x.svm", runtime):
        pass
    (tmp_path / "x.tsv").write_text("id\t1:105\t1:230\na\t0.5\t1.5\nb\t0.25\t2\nc\t3\t4\n")
    with open_source(tmp_path / "x.tsv", runtime) as source:
        assert list(source.names) == ["1:105", "1:230"]
