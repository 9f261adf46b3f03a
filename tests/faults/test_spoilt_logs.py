"""Spoil one cell, header or date format: either the estimates stay, or the cause is named."""

import warnings

import numpy as np
import pandas as pd
import pytest

import sellby

ESTIMATES = ["base_demand", "elasticity", "current_price"]
FORMATS = [
    *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%y-%m-%d", "%Y%m%d", "%d%m%Y", "%y%m%d", "%s"),
    *("%d %B %Y", "%b %d, %Y", "%A %d/%m/%Y", "%Y/%m/%d %H:%M", "%d-%m-%Y %I:%M %p", "%Y%m%d%H%M"),
]


def clean_log(random):
    """Totals or till rows of two items over twelve weeks, perhaps with expiry dates."""
    days = pd.date_range("2026-01-05 12:00", periods=84)
    rows = pd.MultiIndex.from_product([days, ["kale", "milk"]], names=["date", "item"]).to_frame(
        False
    )
    rows["price"] = random.choice([2.49, 2.99, 3.49], len(rows))
    age = np.arange(len(rows)) // 2 % 4
    is_dated = random.random() < 0.5
    rows["units"] = random.poisson(30 * (rows.price / 3) ** -2.2 * np.exp(-0.1 * age * is_dated))
    if is_dated:
        rows["expires"] = rows.date + pd.to_timedelta(3 - age, "D")
    if random.random() < 0.4:
        rows = rows.loc[rows.index.repeat(rows.units)].assign(units=1).reset_index(drop=True)
    return rows


def as_text(rows, spelling="%Y-%m-%d"):
    def spelt(dates):
        if spelling == "%s":
            return dates.astype("datetime64[s]").astype(int)
        return dates.dt.strftime(spelling)

    return rows.assign(**{c: spelt(rows[c]) for c in ("date", "expires") if c in rows}).astype(str)


def slip(random, column, cell):
    anywhere = ["", "n/a", "4006381333931", "-", "0"]
    if column == "item":
        return random.choice([*anywhere, cell.upper(), cell[::-1], f" {cell} "])
    if column in ("date", "expires"):
        year, month, day = cell.split("-")
        parts = [
            ("2062", month, day),
            ("2025", month, day),
            ("0026", month, day),
            (year, day, month),
        ]
        parts += [(year, f"{int(month) + 1:02}", day), (year, month, day[::-1])]
        return random.choice([*anywhere, *map("-".join, parts)])
    slips = [f"{float(cell) * factor:g}" for factor in (10, 100, 1000, 0.1, 0.01, -1)]
    return random.choice([*anywhere, *slips, cell + cell[0], cell.replace(".", "")])


def spoilt(random, rows):
    """The text with one thing spoilt, and the words by which a message would name that."""
    text, kind = as_text(rows), random.choice(["cell", "header", "format"], p=[0.7, 0.15, 0.15])
    column = random.choice(text.columns)
    if kind == "format":
        return as_text(rows, str(random.choice(FORMATS))), "date"
    if kind == "header":
        header = random.choice([column[::-1], column[:-1], f"{column}_1", "x", column[1:] + "s"])
        return text.rename(columns={column: header}), column
    row = random.choice([0, len(text) - 1, random.integers(len(text))], p=[0.1, 0.2, 0.7])
    text.loc[row, column] = slip(random, column, text.loc[row, column])
    return text, f"row {row + 2}"


def fit(text, path):
    text.to_csv(path, index=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return sellby.fit(path).set_index("id")


def check(seed, path):
    random = np.random.default_rng(seed)
    rows = clean_log(random)
    clean = fit(as_text(rows), path)[ESTIMATES]
    text, cause = spoilt(random, rows)
    try:
        fitted = fit(text, path)
    except sellby.SellbyError as error:
        refusal = str(error)
    else:
        if np.allclose(fitted.reindex(clean.index)[ESTIMATES], clean, rtol=0.05, atol=0):
            return
        refusal = fitted.attrs["read"]
        without = fit(as_text(rows).drop(int(cause.removeprefix("row ")) - 2), path)[ESTIMATES]
        estimated = fitted[ESTIMATES].dropna()
        assert estimated.index.sort_values().equals(clean.index.sort_values())
        assert np.allclose(estimated.reindex(without.index), without, rtol=0.01, atol=0)
    assert cause in refusal


@pytest.mark.parametrize("seed", range(60))
def test_one_spoilt_thing_moves_no_estimate_or_is_named(seed, tmp_path):
    check(seed, tmp_path / "log.csv")
