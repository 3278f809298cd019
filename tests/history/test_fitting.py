"""One parsing of a log, and many fits."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import ebbstock
from ebbstock import EbbstockError
from ebbstock.formats.dates import read_date, read_dates
from ebbstock.history.exports.reader import LogReader
from ebbstock.history.fitting import fit, half_life
from ebbstock.history.log_options import LogOptions
from ebbstock.options.reading import Reading

DAYS = pd.date_range("2025-01-01", periods=90)
FITTED = ["demand_rate", "demand_sd", "demand_rate_se", "return_rate", "mean_return_size", "mean_return_size_se"]


def parsed(given):
    return LogReader(given, Reading(), LogOptions()).read()


@pytest.fixture
def trade():
    rng = np.random.default_rng(0)
    columns = {"sku": list("ABC"), "date": DAYS.strftime("%Y-%m-%d"), "quantity": range(-4, 20)}
    return pd.DataFrame({name: rng.choice(values, 600) for name, values in columns.items()})


@pytest.mark.parametrize("from_first_sale", [False, True])
def test_a_window_gives_what_reading_only_those_days_would(trade, from_first_sale):
    later = pd.DataFrame({"sku": ["new", "A"], "date": "2025-03-30", "quantity": [5, "many"]})
    pd.concat([trade, later]).to_csv("log.csv", index=False)
    log = parsed("log.csv")
    Path("log.csv").unlink()
    for first, last in ((0, 40), (20, 70)):
        window = log.window.between(log.window.first_day + first, log.window.first_day + last)
        found = fit(log, window, days_per_unit=365.25, from_first_sale=from_first_sale)
        alone = ebbstock.estimate(
            trade, start=DAYS[first].date(), end=DAYS[last].date(), from_first_sale=from_first_sale
        )
        assert found.sku.tolist() == alone.sku.tolist()
        assert not found.bad_lines.any()
        np.testing.assert_array_equal(found[FITTED], alone[FITTED])


def test_a_half_life_gives_weighted_means_and_variances(trade):
    found = fit(parsed(trade), weights=half_life(20), days_per_unit=1).iloc[0]
    lines = trade[trade.sku == "A"].assign(date=lambda lines: pd.to_datetime(lines.date))
    weights = pd.Series(0.5 ** (np.arange(90)[::-1] / 20), DAYS)
    daily = lines.quantity.clip(lower=0).groupby(lines.date).sum().reindex(DAYS, fill_value=0)
    assert found.demand_rate == pytest.approx(np.average(daily, weights=weights))
    assert found.demand_sd**2 == pytest.approx(np.cov(daily, aweights=weights))
    assert found.demand_rate_se == pytest.approx(found.demand_sd * np.linalg.norm(weights) / weights.sum())
    back = lines[lines.quantity < 0]
    sizes, each = -back.quantity, weights[back.date]
    assert found.return_rate == pytest.approx(each.sum() / weights.sum())
    assert found.mean_return_size == pytest.approx(np.average(sizes, weights=each))
    assert (found.return_size_cv * found.mean_return_size) ** 2 == pytest.approx(np.cov(sizes, aweights=each))


def test_equal_weights_of_any_size_are_the_plain_estimate(trade):
    log = parsed(trade)
    scaled = fit(log, weights=lambda age: np.full(len(age), 0.3), days_per_unit=7)
    pd.testing.assert_frame_equal(scaled[FITTED], fit(log, days_per_unit=7)[FITTED])


def test_a_window_of_totals_has_whole_periods_only():
    log = parsed(pd.DataFrame({"sku": "A", "date": ["2025-01", "2025-02", "2025-03"], "quantity": [31, 56, 93]}))
    window = log.window.between(log.window.first_day + 1, log.window.last_day - 1)
    assert fit(log, window, days_per_unit=1).demand_rate.tolist() == [2]


def test_senseless_windows_and_weights_are_refused(trade):
    log = parsed(trade)
    with pytest.raises(EbbstockError, match="No whole day"):
        log.window.between(last_day=0)
    with pytest.raises(EbbstockError, match="half-life"):
        half_life(0)
    with pytest.raises(EbbstockError, match="weight"):
        fit(log, weights=np.negative, days_per_unit=1)


def test_a_date_order_that_shows_late_in_a_file_is_still_found(trade, monkeypatch):
    monkeypatch.setattr("ebbstock.history.exports.reader.CHUNK_ROWS", 100)
    dates = pd.to_datetime(trade.date).dt.strftime("%m/%d/%Y")
    trade.assign(date=trade.date.where(trade.index < 300, dates)).to_csv("log.csv", index=False)
    np.testing.assert_array_equal(ebbstock.estimate("log.csv")[FITTED], ebbstock.estimate(trade)[FITTED])


@pytest.mark.parametrize("order", ["dmy", "mdy", "ymd"])
def test_a_column_of_timestamps_reads_as_each_would_alone(order):
    days = ["2025-02-03", "2025-02-30", "1969-12-31", "0000-01-01", "3/4/25", "13.04.2025", ""]
    times = [
        "",
        " 8:26",
        " 08:26",
        "T23:59:59",
        " 23:59:60",
        "T23:59:60Z",
        " 24:00",
        " 10:61",
        " 10:11:12.5",
        " 1:05 pm",
        " 10:00+02:00",
    ]
    texts = [day + time for day in days for time in times]
    expected = np.array([read_date(text, order) for text in texts], float)
    np.testing.assert_array_equal(read_dates(pa.array(texts), order).values, expected)
    for text, day in zip(texts, expected, strict=True):
        np.testing.assert_array_equal(read_dates(pa.array([text]), order).values, [day])
