"""The files of --penalties, --zeros and --support."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from reading import NAMES, warnings_in

from sparsecov.readers.pairs import read_pairs
from sparsecov.runtime.errors import InputError

ROWS = [(0, 1, 0.5), (4, 2, 0.25), (3, 1, 0.0), (0, 3, 1.0)]
TITLES = ["source", "target", "lambda"]
WRITERS = {
    "bare": lambda frame, path: frame.to_csv(path, index=False, header=False),
    "header": lambda frame, path: frame.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "spaces": lambda frame, path: frame.to_csv(path, index=False, header=False, sep=" "),
    "decimal commas": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=",", encoding="utf-8-sig"),
    "row numbers": lambda frame, path: frame.to_csv(path),
    "titled row numbers": lambda frame, path: frame.to_csv(path, index_label="id"),
    "default header": lambda frame, path: frame.set_axis(range(frame.shape[1]), axis=1).to_csv(path),
    "R short header": lambda frame, path: frame.set_axis(range(1, 5)).to_csv(path, index_label=False, sep=" "),
    "lambda first": lambda frame, path: frame[[*frame.columns[2:], *TITLES[:2]]].to_csv(path, index=False),
    "title": lambda frame, path: path.write_text("Known pairs\n\n# note\n" + frame.to_csv(index=False), "utf-8"),
    "gzip": lambda frame, path: frame.to_csv(path, index=False, compression="gzip"),
    "xlsx": lambda frame, path: frame.to_excel(path),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "pairs.xlsx"


def pairs_of(text, path, runtime, names=NAMES, weighted=False):
    path.write_text(text, "utf-8")
    pairs = read_pairs(str(path), names, len(names or NAMES), runtime, weighted=weighted)
    return list(zip(pairs.first, pairs.second, strict=True))


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("names", [NAMES, None])
@pytest.mark.parametrize("weighted", [True, False])
def test_lists_as_people_save_them(kind, names, weighted, path, runtime, events):
    rows = [(names[i], names[j], value) if names else (i, j, value) for i, j, value in ROWS]
    WRITERS[kind](pd.DataFrame(rows, columns=TITLES).iloc[:, : 2 + weighted], path)
    pairs = read_pairs(str(path), names, 5, runtime, weighted=weighted)
    assert list(zip(pairs.first, pairs.second, strict=True)) == [row[:2] for row in ROWS]
    assert pairs.values.tolist() == [row[2] for row in ROWS] if weighted else pairs.values is None
    assert not warnings_in(events)


def test_an_edge_list_is_a_support(path, runtime):
    header = "source,target,precision,partial_correlation\n"
    names = ["=x", "source", " a,b", "#7", "target"]
    text = header + '\'=x,source,-0.5,0.25\n#7," a,b",1,-1e-3\nsource,target,2,0.5\n'
    assert pairs_of(text, path, runtime, names) == [(0, 1), (3, 2), (1, 4)]
    assert pairs_of(header + "0,1,1,0.5\n1,2,2,0.5\n", path, runtime, None) == [(0, 1), (1, 2)]
    assert pairs_of(header, path, runtime) == []
    with pytest.raises(InputError, match="no penalties"):
        pairs_of(header + "alpha,eps,0.5,0.5\n", path, runtime, weighted=True)


def test_numeric_names_are_names(path, runtime):
    assert pairs_of("7157,2\n2.0,0\n", path, runtime, ["2", "7157", "0"]) == [(1, 0), (0, 2)]


def test_accents_match_in_either_unicode_form(path, runtime):
    assert pairs_of("alpha,be\u0301ta\n", path, runtime) == [(0, 1)]


def test_an_unusual_header_is_reported(path, runtime, events):
    assert pairs_of("regulator,regulated\nalpha,eps\n", path, runtime) == [(0, 4)]
    assert "line 1" in warnings_in(events)


@pytest.mark.parametrize(
    ("text", "names", "weighted", "message"),
    [
        ("alpah,eps\nalpha,gamma\n", NAMES, False, "line 1, column 1: .*did you mean 'alpha'"),
        ("x1,x2,0.5\nalpha,gamma,1\n", NAMES, True, "line 1, column 1"),
        ("foo,bar\n", NAMES, False, "line 1, column 1"),
        (",".join(NAMES), NAMES, False, "only a line of all the variables"),
        ("0,1\n", NAMES, False, "go by name"),
        ("0,1\n1,5\n", None, False, "line 2, column 2: .* from 0 to 4"),
        ("7,1,2\n9,3,4\n", None, False, "line 1, column 1"),
        ("alpha,eps\ngamma\n", NAMES, False, "line 2, column 2: .* missing"),
        ("alpha,eps\n", NAMES, True, "line 1, column 3: the penalty is missing"),
        ("alpha,eps,-1\n", NAMES, True, "line 1, column 3: the penalty is '-1'"),
        ("alpha,eps,high\n", NAMES, True, "line 1, column 3: 'high' is not a number"),
        ("alpha,eps,0,5\ngamma,eps,0,25\n", NAMES, True, "line 1, column 4"),
        ("0,3,1\n1,2,4\n2,4,0\n", None, False, "line 1, column 1: .* row numbers"),
        ("0,1,2\n3,4,0.5\n", None, True, "line 1, column 1: .* header"),
        ("0,1,0,0\n1,0,0,0\n0,0,0,1\n0,0,1,0\n", None, False, "4 × 4, but the data has 5"),
        ("0,1,0,0,1\n0,0,0,0,0\n0,0,0,1,0\n0,0,1,0,0\n1,0,0,0,0\n", NAMES, False, "variables 0 and 1 on only one"),
        ("0,1,0,0,1\n1,0,0,0,0\n0,0,0,1,0\n0,0,1,0,NA\n1,0,0,0,0\n", NAMES, False, "missing value"),
    ],
)
def test_faults_are_refused_with_the_place(text, names, weighted, message, path, runtime):
    with pytest.raises(InputError, match=message):
        pairs_of(text, path, runtime, names, weighted)


@pytest.mark.parametrize("p", [2, 3, 4, 8])
def test_a_whole_matrix(p, tmp_path, runtime):
    half = np.random.default_rng(p).random((p, p))
    matrix, names = half + half.T, [f"v{k}" for k in range(p)]
    np.save(tmp_path / "m.npy", matrix)
    np.savetxt(tmp_path / "m.txt", matrix)
    pd.DataFrame(matrix, names, names).iloc[::-1, ::-1].to_csv(tmp_path / "m.csv")
    for name in ("m.npy", "m.txt", "m.csv"):
        pairs = read_pairs(str(tmp_path / name), names, p, runtime, weighted=True)
        assert len(set(pairs.keys(p))) == p * (p + 1) // 2
        np.testing.assert_array_equal(pairs.values, matrix[pairs.first, pairs.second])
    np.savetxt(tmp_path / "m.txt", half)
    with pytest.raises(InputError, match="symmetric"):
        read_pairs(str(tmp_path / "m.txt"), names, p, runtime, weighted=True)
    with pytest.raises(InputError, match=f"the data has {p + 1}"):
        read_pairs(str(tmp_path / "m.npy"), None, p + 1, runtime, weighted=True)


@pytest.mark.parametrize("p", [3, 4, 5, 8])
@pytest.mark.parametrize("prefix", ["v", "", None])
def test_a_matrix_marks_the_pairs_of_a_support(p, prefix, runtime):
    chain = np.eye(p, k=1, dtype=int)
    chain[0, -1] = p > 3
    adjacency, names = chain + chain.T, None if prefix is None else [f"{prefix}{k}" for k in range(p)]
    np.savetxt("bare.csv", adjacency, "%d", ",")
    np.savetxt("triangle.txt", chain)
    np.savetxt("precision.txt", 2 * np.eye(p) - 0.4 * adjacency)
    np.save("truth.npy", adjacency > 0)
    sp.save_npz("sparse.npz", sp.csr_array(chain.T))
    frame = pd.DataFrame(adjacency, names, names)
    (frame if names is None else frame.iloc[::-1, ::-1]).to_csv("named.csv")
    (frame > 0).to_csv("truth.csv")
    for name in ("bare.csv", "triangle.txt", "precision.txt", "truth.npy", "sparse.npz", "named.csv", "truth.csv"):
        pairs = read_pairs(name, names, p, runtime, weighted=False)
        assert pairs.values is None
        assert sorted(map(sorted, zip(pairs.first, pairs.second, strict=True))) == np.argwhere(chain).tolist(), name


@pytest.mark.parametrize("weighted", [True, False])
def test_a_matrix_whose_rows_are_in_another_order_than_its_columns(weighted, runtime):
    frame = pd.DataFrame(np.eye(5, k=2) + np.eye(5, k=-2), NAMES[::-1], NAMES)
    for text in (frame.to_csv(), frame.assign(gene=frame.index).to_csv(index=False)):
        Path("m.csv").write_text(text, "utf-8")
        with pytest.raises(InputError, match=r"rows of m\.csv are in another order"):
            read_pairs("m.csv", NAMES, 5, runtime, weighted=weighted)


def test_a_matrix_and_its_complement_give_the_same_fit(samples, cli):
    chain = np.eye(12, k=1) + np.eye(12, k=-1)
    np.savetxt("support.csv", chain, "%d", ",")
    np.savetxt("zeros.csv", 1 - chain, "%d", ",")
    first, second = (cli(f"fit x.h5 --lambda 0 --{name} {name}.csv --json").json for name in ("support", "zeros"))
    assert first["edges"] == second["edges"] == 11 and first["objective"] == pytest.approx(second["objective"])
