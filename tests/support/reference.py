"""The model as plain matrices, and its linear programs by HiGHS. No product code is used."""

import numpy as np
from scipy import ndimage, optimize, sparse


def dose_for(response):
    return 0.5 + np.log(response / (1 - response)) / 10


def response_to(dose):
    return 1 / (1 + np.exp(5 - 10 * dose))


def disc(n, radius=None):
    axis = np.arange(n) - (n - 1) / 2
    return axis[:, None] ** 2 + axis**2 <= ((n - 1) / 2 if radius is None else radius) ** 2


def hat(distance):
    weights = 1 - np.abs(distance)
    return np.where(weights > 1e-9, weights, 0)


def plane_matrix(n, angles_deg, columns=None, pitch=1.0, offsets=0.0):
    """(y * x, angle * u)."""
    columns = columns or n
    y, x = np.indices((n, n)).reshape(2, -1, 1) - (n - 1) / 2
    theta = np.radians(angles_deg)
    at = (x * np.cos(theta) + y * np.sin(theta)) / pitch + offsets + (columns - 1) / 2
    weights = hat(at[..., None] - np.arange(columns)).reshape(n * n, -1)
    return sparse.csr_array(weights * disc(n).reshape(-1, 1) / len(theta))


def volume_matrix(shape, angles_deg, rows=None, **detector):
    """(z * y * x, row * angle * u). `rows` is the (z, row) interpolation."""
    rows = np.eye(shape[0]) if rows is None else rows
    return sparse.kron(
        sparse.csr_array(rows), plane_matrix(shape[1], angles_deg, **detector), "csr"
    )


def gaussian(sigma, size, flat=False):
    taps = np.exp(-0.5 * ((np.arange(size) - size // 2) / sigma) ** 2)
    kernel = np.einsum("i,j,k->ijk", [1.0] if flat else taps, taps, taps)
    return kernel / kernel.sum()


def blur_matrix(shape, kernel):
    size = int(np.prod(shape))
    units = np.eye(size).reshape(size, *shape)
    return sparse.csr_array(
        ndimage.convolve(units, kernel[None], mode="constant").reshape(size, -1).T
    )


def dose_of(result, kernel=None, **detector):
    """From the delivered patterns alone."""
    shape = result.target.shape
    matrix = volume_matrix(shape, result.angles_deg, **detector)
    dose = (matrix @ result.projections.transpose(1, 0, 2).ravel().astype(float)).reshape(shape)
    return (
        dose if kernel is None else ndimage.convolve(dose, kernel, mode="constant") * disc(shape[1])
    )


def optimum(
    matrix, target, *, kernel=None, band=None, cap=8, weights=(1, 1), tolerance=None, inhibit=None,
    protected=None, ceiling=None, solid=None, black=0.0,
):  # fmt: skip
    """The optimal objective, or None if the program is infeasible."""
    gel = target > 0
    void = ~gel & disc(target.shape[1])
    for excluded in (protected, solid):
        void = void if excluded is None else void & ~excluded
    void &= ndimage.distance_transform_edt(~gel) <= (band or np.inf)
    lit = matrix.T @ gel.ravel() > 1e-12
    if kernel is not None:
        matrix = blur_matrix(target.shape, kernel) @ matrix
    below, above = tolerance or (0, 0)
    lower, upper = dose_for(target[gel] * (1 - below)), dose_for(target[gel] * (1 + above))
    reference = dose_for(inhibit) if inhibit else lower.min()
    lower, upper = lower / reference, upper / reference
    white = cap and cap * lower.min()
    dark = black and black * white

    def rows(mask, sign, u=0.0, v=0.0):
        levels = np.zeros((mask.sum(), 2))
        levels[:, 0], levels[:, 1] = -u, -v
        return sparse.hstack([sign * matrix[np.flatnonzero(mask)], sparse.csr_array(levels)])

    blocks = [rows(void, 1, u=1), rows(gel, 1, v=upper), rows(gel, -1)]
    limits = [np.zeros(void.sum()), np.zeros(gel.sum()), -lower]
    if protected is not None:
        blocks.append(rows(protected, 1))
        limits.append(np.full(protected.sum(), dose_for(ceiling) / reference))
    cost = (1, 0) if tolerance else (0, 1) if inhibit else weights
    bounds = [(dark, white if on else dark) for on in lit]
    bounds += [(0, 1 if inhibit else None), (0, 1 if tolerance else None)]
    found = optimize.linprog(
        np.r_[np.zeros(len(lit)), cost], sparse.vstack(blocks), np.concatenate(limits),
        bounds=bounds, method="highs-ipm",
    )  # fmt: skip
    assert found.status in (0, 2), found.message
    return found.fun if found.status == 0 else None


def assert_brackets(result, best, gap):
    assert result.status == "optimal"
    assert result.lower_bound <= best * (1 + 1e-6)
    assert best * (1 - 2e-5) <= result.objective <= best / (1 - gap)
