"""What a point of `general` stands for, once its attack rates are levelled."""

import numpy as np


def levelled_values(model, q):
    own = model.density.outputs(q)
    lower = own["share_sd"] * (own["levelled_share_z"] - own["share_z"])[:, 0]
    nodes = own["latent"] - lower[np.nonzero(model.grid.has_node)[0]]
    return own | {"share_z": own["levelled_share_z"], "latent": nodes}


def log_levelling_slope(model, q):
    """By finite differences, in the nodes and the shares together."""
    names = "latent", "share_z"
    at = np.r_[tuple(model.density.coordinates[name] for name in names)]

    def moved(x):
        values = levelled_values(model, x)
        return np.hstack([values[name].ravel("F") for name in names])

    slopes = [moved(q + step) - moved(q - step) for step in 1e-6 * np.eye(len(q))[at]]
    return np.linalg.slogdet(np.array(slopes) / 2e-6)[1]
