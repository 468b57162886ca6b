"""The commands of each tutorial, as they are printed, on small files in which a known graph is planted."""

import re
import shlex
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pandas as pd
import scipy.sparse as sp
from matplotlib.image import imread

import sparsecov
from sparsecov.cli.main import main
from sparsecov.problem import gallery

TUTORIALS = Path(__file__).resolve().parents[1] / "docs/tutorials"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (TUTORIALS / f"{page}.md").read_text(), flags=re.DOTALL)


def follow(page, capsys):
    """What each command printed."""
    printed = []
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        program, *words = shlex.split(line, comments=True)
        code, (out, err) = main(words), capsys.readouterr()
        assert (program, code) == ("sparsecov", 0), f"{line}\n{err}"
        printed.append(out)
    return printed


def chain(p, n):
    return np.vstack([*gallery.simulate("chain", p, n)[1]]).astype(float)


def assert_is_chain(result, names):
    """Every link is an edge, and few other pairs are."""
    edges = sparsecov.load(result).edge_list()
    found = set(map(frozenset, zip(edges.source, edges.target, strict=True)))
    links = {frozenset(names[k : k + 2]) for k in range(len(names) - 1)}
    assert links <= found and len(found) <= 1.5 * len(links)


def assert_is_drawn(figure):
    assert imread(figure)[..., :3].std() > 0


def test_single_cell(capsys):
    rng, n = np.random.default_rng(0), 400
    genes = ["NKG7", *(f"GENE{k}" for k in range(11))]
    names, kinds = [*genes, "ACTB", "MT-CO1", "RPL3", "RARE", "CD3_TotalB"], rng.choice(["B cell", "T cell"], n)
    rates = np.c_[50 * np.exp(chain(12, n) / 2), np.full((n, 5), [1, 20_000, 300, 0.002, 900])]
    rates[:, [2, 9]] *= 1 + 3 * (kinds == "B cell")[:, None]
    counts = sp.csr_array(rng.poisson(rates * rng.uniform(0.5, 2, (n, 1))))
    barcodes = [f"CELL{k}-1" for k in range(n)]
    with h5py.File("filtered_feature_bc_matrix.h5", "w") as file:
        parts = {"data": counts.data, "indices": counts.indices, "indptr": counts.indptr, "shape": counts.shape[::-1]}
        texts = {"barcodes": barcodes, "features/name": names, "features/id": names}
        texts["features/feature_type"] = ["Gene Expression"] * 16 + ["Antibody Capture"]
        for name, values in (parts | {name: np.array(text, "S") for name, text in texts.items()}).items():
            file[f"matrix/{name}"] = values
    pd.DataFrame({"cell_type": kinds}, barcodes)[::-1].to_csv("cells.csv")

    follow("single-cell", capsys)
    assert_is_chain("genes.h5", genes)
    assert pd.read_csv("modules.tsv", sep="\t").name.tolist() == [*genes, "ACTB"]
    assert "GENE0" in Path("nkg7.graphml").read_text() and "GENE7" not in Path("nkg7.graphml").read_text()
    assert_is_drawn("genes.png")


def test_brain_imaging(capsys):
    rng, n = np.random.default_rng(0), 400
    titles = ["trans_x", "trans_y", "rot_x", "csf", "white_matter"]
    confounds = pd.DataFrame(rng.standard_normal((n, 5)), columns=titles)
    unused = {"framewise_displacement": np.r_[np.nan, rng.random(n - 1)]}
    confounds.assign(**unused).to_csv("confounds.tsv", sep="\t", index=False, na_rep="n/a")
    nuisance = 500 + 3 * confounds.sum(axis=1).to_numpy()
    slabs = rng.standard_normal((3, 1, 1, n)) + 0.2 * rng.standard_normal((3, 2, 3, n))
    nibabel.Nifti1Image((slabs + nuisance).astype(np.float32), np.eye(4)).to_filename("bold.nii.gz")
    nibabel.Nifti1Image(np.tile(np.uint8([1, 1, 0]), (3, 2, 1)), np.eye(4)).to_filename("mask.nii.gz")
    regions = [f"region{k}" for k in range(10)]
    pd.DataFrame(chain(10, n) + nuisance[:, None], columns=regions).to_csv("regions.csv", index=False)
    Path("run.yaml").write_text(*blocks("brain-imaging", "yaml"))

    follow("brain-imaging", capsys)
    voxels = pd.read_csv("voxels.tsv", sep="\t")
    assert voxels.groupby("module").name.agg(lambda names: "".join(names.str[2])).sort_values().tolist() == [
        slab * 4 for slab in "012"
    ]
    assert_is_chain("regions.h5", regions)
    assert_is_drawn("voxels.png")
    assert_is_drawn("regions.png")


def test_finance(capsys):
    rng, n = np.random.default_rng(0), 900
    stocks = ["XOM", *(f"S{k}" for k in range(29))]
    returns = 0.01 * (chain(30, n) + 2 * rng.standard_normal((n, 1)))
    prices = pd.DataFrame(50 * np.exp(returns.cumsum(axis=0)), pd.bdate_range("2020", periods=n, name="Date"), stocks)
    prices["NEW"] = 20 * np.exp(0.01 * rng.standard_normal(n).cumsum())
    prices.iloc[:100, 4] = prices.iloc[:600, -1] = np.nan
    prices[:700].to_csv("prices.csv")
    prices[700:].to_csv("later.csv")

    printed = follow("finance", capsys)
    assert_is_chain("stocks.h5", stocks)
    assert pd.read_csv("modules.csv").name.tolist() == stocks
    assert any("XOM\tS0\t" in out for out in printed)
    plain, with_factors = map(float, printed[-2:])
    assert with_factors > plain
    assert_is_drawn("stocks.png")
