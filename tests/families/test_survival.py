"""Censored times: chances of survival, and the scores and curves that judge them."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import command
from outcome_tables import SIGMA, simulated
from quick_fits import rmse
from scipy import stats

import lisampi
from lisampi.families.pictures import kaplan_meier
from lisampi.families.ranking import concordance


def test_chances_of_survival(tmp_path):
    train, new = simulated("survival", 2500), simulated("survival", 400, seed=1)
    model = train.fit(trees=100, chains=4, burn=200, draws=50, thin=2)
    model.save(store := tmp_path / "model.h5")
    new.table[["a", "b", "colour"]].to_csv(rows := tmp_path / "rows.csv", index=False)
    written = command("predict", store, rows, "--times", "30.5,365", "-o", "-").stdout
    found = pd.read_csv(io.StringIO(written))
    names = [f"{part}_{time}" for time in (30.5, 365) for part in ("survival", "lower", "upper")]
    assert list(found)[6:] == names
    truth = stats.norm.sf(np.log(365), new.truth, SIGMA)
    assert rmse(found["survival_365"], truth) < 0.25 * truth.std()
    assert found["survival_365"].between(found["lower_365"], found["upper_365"]).all()
    assert pd.Series(truth).between(found["lower_365"], found["upper_365"]).mean() > 0.9

    # Taking every time for an event would fall far short.
    careless = train._replace(
        options={"drop": "died"}, table=train.table.assign(y=np.log(train.table["y"]))
    )
    assert careless.fit().predict(new.table).mean() < found["mean"].mean() - 0.25


@pytest.mark.parametrize("times", ["0", "soon", "", [-1], [np.inf]])
def test_bad_times_are_refused(times):
    data = simulated("survival", 60)
    with pytest.raises(lisampi.LisampiError, match="--times takes"):
        data.fit(burn=2).intervals(data.table, times=times)


def test_other_outcomes_have_no_times():
    data = simulated("count", 60)
    with pytest.raises(lisampi.LisampiError, match="--times is for a survival outcome"):
        data.fit(burn=2).intervals(data.table, times=[30])


def test_a_few_times_of_zero():
    data = simulated("survival", 1000)
    data.table.loc[:3, ["y", "died"]] = [[0, 1], [0, 1], [0, 1], [0, 0]]
    assert rmse(data.fit().predict(data.table), data.truth) < 0.25


def test_concordance_is_that_of_all_pairs():
    rng = np.random.default_rng(0)
    time, event, weight = rng.integers(0, 20, 300), rng.integers(0, 2, 300), rng.random(300)
    predicted = time + rng.integers(0, 15, 300)
    first = (time[:, None] < time) | (time[:, None] == time) & (event == 0)
    pairs = first * np.outer(event * weight, weight)
    right = (np.sign(predicted - predicted[:, None]) + 1) / 2
    assert concordance(predicted, time, event, weight) == pytest.approx(
        np.average(right, weights=pairs)
    )
    assert concordance(predicted, time, 0 * event) is None


def test_kaplan_meier_is_scipy_s_on_repeated_rows():
    rng = np.random.default_rng(0)
    time, event, weight = (rng.integers(*span, 200) for span in ((1, 30), (0, 2), (1, 4)))
    repeated = stats.CensoredData.right_censored(time.repeat(weight), event.repeat(weight) == 0)
    at = np.arange(0, 29, 0.5)
    assert kaplan_meier(time, event, weight, at) == pytest.approx(
        stats.ecdf(repeated).sf.evaluate(at)
    )
