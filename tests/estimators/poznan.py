"""The powers that Poznań University of Technology measured under column patterns of an OpenSourceRIS."""

import numpy as np
from scipy.optimize import least_squares

from estimators import Measurement, Plan, Probe, System, Weights, estimate_channel
from tests.estimators.soundings import line

COLUMNS = System(line(1), line(1), line(16, 0.367), 1, 1, (1, -1), True, irs_lumped=True, coherent=False)
ANTENNA = Weights(np.ones((1, 1), complex), np.ones((1, 1), complex))


def read_table(folder):
    """Signs `(rows, 16)` and powers in dBm. Every row of the board repeats the first."""
    lines = (folder / "poznan-power" / "codebook.csv").read_text(encoding="utf-8").splitlines()[1:]
    cells = [each.split(";") for each in lines]
    bits = [[int(bit) for bit in f"{int(row[1][:6], 16):016b}"] for row in cells]
    return 1.0 - 2 * np.array(bits), np.array([float(row[2]) for row in cells])


def fitted(signs, dbm, rows, system=COLUMNS):
    measurements = [
        Measurement(Probe(ANTENNA, ANTENNA, signs[row] + 0j), 10 ** (dbm[[row]] / 10), time=row)
        for row in rows
    ]
    return estimate_channel(system, measurements, Plan())


def predicted_dbm(estimate, signs, rows=None):
    fields = np.array([estimate.channel.effective(each)[0, 0] for each in signs])
    if estimate.drift and rows is not None:
        fields = fields * estimate.drift.at(rows)
    return 20 * np.log10(np.abs(fields))


def by_model(signs, dbm, train, test):
    return predicted_dbm(fitted(signs, dbm, train), signs[test], test)


def by_ridge(signs, dbm, train, test):
    """Ridge regression on decibels, with the penalty that is best when each row is left out in turn."""
    centre, level = signs[train].mean(axis=0), dbm[train].mean()
    design, target = signs[train] - centre, dbm[train] - level

    def solver(penalty):
        return np.linalg.solve(design.T @ design + penalty * np.eye(design.shape[1]), design.T)

    def left_out(penalty):
        hat = design @ solver(penalty)
        return np.sum(((target - hat @ target) / (1 - hat.diagonal() - 1 / len(train))) ** 2)

    return level + (signs[test] - centre) @ solver(min(np.logspace(-2, 2, 17), key=left_out)) @ target


def by_free_gains(signs, dbm, train, test):
    """A complex gain for each column and an echo, by least squares on amplitudes from a linear start."""
    design, amplitudes = np.column_stack([signs, np.ones(len(signs))]), 10 ** ((dbm - dbm.mean()) / 20)
    start = np.linalg.lstsq(design[train], amplitudes[train])[0] + 0.01j * np.cos(np.arange(design.shape[1]))

    def errors(gains):
        return np.abs(design[train] @ gains.view(complex)) - amplitudes[train]

    gains = least_squares(errors, start.view(float), max_nfev=200).x.copy().view(complex)
    return dbm.mean() + 20 * np.log10(np.abs(design[test] @ gains))


def rms_db(predictor, signs, dbm, train, test):
    return float(np.sqrt(np.mean((predictor(signs, dbm, train, test) - dbm[test]) ** 2)))


def split(size, fitted_rows, seed):
    order = np.random.default_rng(seed).permutation(size)
    return np.sort(order[:fitted_rows]), np.sort(order[fitted_rows:])


def unlike_splits(signs):
    """For each column that the table switches: rows with it in one state to fit, and the rest to predict."""
    rows = np.arange(len(signs))
    return [
        (rows[column == state], rows[column != state])
        for column in signs.T
        for state in ((1, -1) if np.ptp(column) else ())
    ]
