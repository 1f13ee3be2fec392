"""Data, reference numbers and brute-force formulas that several test modules use."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse, spatial

import spreg_eff as se

DATA = Path(__file__).parent / "data"
R = json.loads((DATA / "reference_r.json").read_text())
DENSE = json.loads((DATA / "reference_dense.json").read_text())
CRIME = "CRIME ~ INC + HOVAL"


@cache
def dataset(name):
    """A bundled data set, shared between tests: copy before changing it."""
    return getattr(se.datasets, name)()


def columbus_model(model=se.SAR, formula=CRIME, **options):
    data = dataset("columbus")
    return model.from_formula(formula, data.frame, **{"w": data.w} | options)


def oecd_model(model=se.PanelSARAR, years=(1971, 1985), formula="inv ~ sav", **options):
    data = dataset("oecd")
    frame = data.frame[data.frame["year"].between(*years)]
    return model.from_formula(
        formula, frame, **{"w": data.w, "entity": "iso", "time": "year"} | options
    )


def dense(graph):
    return graph.sparse.toarray()


def row_standardized(links):
    links = sparse.csr_array(links, dtype=float)
    return sparse.csr_array(sparse.diags_array(1 / np.maximum(links.sum(axis=1), 1e-300)) @ links)


@cache
def house():
    """The 25,357 Lucas County sales and their row-standardised W."""
    frame = pd.read_csv(DATA / "house.csv.gz")
    links = pd.read_csv(DATA / "house_neighbors.csv.gz") - 1
    return frame, row_standardized((np.ones(len(links)), (links["focal"], links["neighbor"])))


def delaunay(n, seed=0):
    """The binary links of a Delaunay triangulation of random points."""
    points = np.random.default_rng(seed).uniform(size=(n, 2))
    pointers, neighbors = spatial.Delaunay(points).vertex_neighbor_vertices
    return sparse.csr_array((np.ones(len(neighbors)), neighbors, pointers), shape=(n, n))


def nearest(n, k=10, seed=0):
    """The binary links to the k nearest of n random points."""
    points = np.random.default_rng(seed).uniform(size=(n, 2))
    neighbors = spatial.KDTree(points).query(points, k + 1)[1][:, 1:]
    return sparse.csr_array(
        (np.ones(n * k), (np.arange(n).repeat(k), neighbors.ravel())), shape=(n, n)
    )


SALES = "np.log(sales) ~ np.log(price / cpi) + np.log(ndi / cpi)"


@cache
def cigarettes():
    """46 states in 30 years, and their binary links."""
    links = pd.read_csv(DATA / "cigar_neighbors.csv")
    return pd.read_csv(DATA / "cigar.csv.gz"), pd.crosstab(links["focal"], links["neighbor"])


def cigarette_model(model, frame=None, **options):
    whole, links = cigarettes()
    panel = {"w": links, "normalize": "row", "entity": "state", "time": "year"}
    return model.from_formula(SALES, whole if frame is None else frame, **panel | options)
