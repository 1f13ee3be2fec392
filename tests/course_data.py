"""The reference numbers of the course topics, and their data."""

import json
from functools import cache

import pandas as pd

from tests.support import DATA, dataset

COURSES = json.loads((DATA / "reference_courses.json").read_text())
PLACES = ("columbus", "boston")


@cache
def with_extras(place):
    extra = pd.read_csv(DATA / f"{place}_extra.csv", index_col=0)
    return dataset(place).frame.join(extra)


def course_model(model, place, binary=False, **options):
    w = dataset(place).w
    w = w.transform("b") if binary else w
    return model.from_formula(COURSES[place]["formula"], with_extras(place), w=w, **options)


def triple(test):
    return test.statistic, test.df, test.pvalue


def stored(entry):
    return entry["statistic"], entry["df"], entry["pvalue"]
