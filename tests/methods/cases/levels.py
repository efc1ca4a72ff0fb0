"""The dense covariance of a sum of levels on the plane, for `multiresolution` and `frk`."""

from functools import reduce

import numpy as np
from scipy.spatial.distance import cdist

from geokrig.geometry.canonical import spread_sample


def level(coords, data, spacing, reach, *, profile, radius, margin, degree):
    """The basis at `coords`, and the coefficients' covariance at unit variance."""
    axes = []
    for low, high in zip(data.coords.min(axis=0), data.coords.max(axis=0), strict=True):
        count = int(np.ceil(round((high - low) / spacing, 6))) + 1 + 2 * margin
        axes.append((low + high) / 2 + spacing * (np.arange(count) - (count - 1) / 2))
    nodes = np.column_stack([axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")])

    def basis(points):
        values = profile(np.minimum(cdist(points, nodes) / (radius * spacing), 1))
        return values / values.sum(axis=1, keepdims=True)

    neighbours = np.isclose(cdist(nodes, nodes), spacing, rtol=1e-6)
    autoregression = np.diag(neighbours.sum(axis=1) + reach**-2) - neighbours
    covariance = reduce(np.matmul, [np.linalg.inv(autoregression)] * degree)
    probes = basis(data.coords[spread_sample(data, 16)])
    return basis(coords), covariance / np.diag(probes @ covariance @ probes.T).mean()


def field(sites, data, method, values, *, refinement, **shape):
    """Among `sites` within the box around `data`."""
    total = np.zeros((len(sites), len(sites)))
    for k in range(method.levels):
        spacing, reach = method.spacing / refinement**k, values["range"] / method.spacing
        basis, covariance = level(sites.coords, data, spacing, reach, **shape)
        part = values[f"variance.{k + 1}"] * basis @ covariance @ basis.T
        if sites.time is not None:
            part *= np.exp(-abs(sites.time[:, None] - sites.time) / values[f"time_range.{k + 1}"])
        total += part
    same = cdist(sites.identities(), sites.identities()) == 0
    return total + values.get("variance.fine", 0) * same
