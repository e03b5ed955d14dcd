"""SciPy's splines and grids on symbols, against themselves on numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import interpolate as si
from scipy import special
from traced import Traced, assert_refused

import nlkf

RNG = np.random.default_rng(0)
X = np.cumsum(RNG.uniform(0.5, 1, 9))
Y, BLOCK = RNG.normal(size=9), RNG.normal(size=(2, 9, 3))
CLOSED = np.append(Y[:-1], Y[0])
BETWEEN = (X[:-1] + 0.37 * np.diff(X))[:, None]
POINTS = [*BETWEEN, *X[:, None], [X[0] - 0.7], [X[-1] + 0.4]]
SPLINES = {
    "cubic": si.CubicSpline(X, Y),
    "short": si.CubicSpline(X[::4], Y[::4]),
    "two knots": si.PchipInterpolator(X[::8], Y[::8]),
    "bounded": si.CubicSpline(X, Y, extrapolate=False),
    "periodic": si.CubicSpline(X, CLOSED, bc_type="periodic"),
    "blocks": si.CubicSpline(X, BLOCK, axis=1),
    "pchip": si.PchipInterpolator(X, Y),
    "akima": si.Akima1DInterpolator(X, Y),
    "hermite": si.CubicHermiteSpline(X, Y, CLOSED),
    "antiderivative": si.CubicSpline(X, Y).antiderivative(),
    "descending": si.PPoly(RNG.normal(size=(3, 8)), X[::-1]),
    "descending periodic": si.PPoly(RNG.normal(size=(3, 8)), X[::-1], "periodic"),
    "steps": si.PPoly(RNG.normal(size=(1, 8)), X, False),
    "empty pieces": si.PPoly.from_spline(si.splrep(X, Y)),
    **{f"degree {k}": si.make_interp_spline(X, Y, k) for k in (0, 1, 3, 5)},
    "B blocks": si.make_interp_spline(X, BLOCK, axis=1),
    "B periodic": si.make_interp_spline(X, CLOSED, bc_type="periodic"),
    "repeated knots": si.BSpline(np.repeat(X, [4, 1, 2, 1, 4, 1, 3, 1, 4]), RNG.normal(size=17), 3, False),
    "unclamped": si.BSpline(X, Y, 2),
    "knots repeated past the ends": si.BSpline(np.repeat(X, [4, 1, 1, 1, 1, 1, 1, 1, 4]), RNG.normal(size=12), 2),
    "element": si.BSpline.basis_element(X[2:7]),
    **{f"FITPACK {ext}": si.UnivariateSpline(X, Y, s=0, ext=ext) for ext in (0, 1, 3)},
}


@pytest.mark.quick_sample(9)
@pytest.mark.parametrize("name", SPLINES)
def test_splines(name):
    spline = SPLINES[name]
    traced = Traced(lambda x: spline(x[0]), 1)
    traced.assert_values(POINTS)
    for x in BETWEEN:
        if name != "degree 0":
            assert_allclose(traced.slope(x).ravel(), spline(x[0], 1).ravel(), rtol=1e-12, atol=1e-13)
            assert_allclose(traced.curvature(x).ravel(), spline(x[0], 2).ravel(), rtol=1e-12, atol=1e-13)
    # On an empty piece SciPy 1.11 gives a constant, and yet a slope that is not 0.
    nu = int(name not in ("degree 0", "knots repeated past the ends"))
    Traced(lambda x: spline(x * [[1], [0.9]], nu=nu), 1).assert_values(POINTS)


CUBIC, TCK = SPLINES["cubic"], si.splrep(X, Y)
CALLS = {
    "derivative": lambda x: CUBIC.derivative()(x) + SPLINES["degree 3"].derivative(2)(x),
    "high orders": lambda x: [CUBIC(x, nu) for nu in (2, 3, 4)],
    "extrapolate": lambda x: [CUBIC(x=x, extrapolate=way) for way in (False, "periodic")],
    "built inside": lambda x: si.PchipInterpolator([0, 1, 4, 9], np.sqrt([0, 1, 4, 9]))(x),
    "on a constant": lambda x: x * CUBIC(2.0) * CUBIC.integrate(1, 2) + CUBIC.x[0],
    "reshaped": lambda x: CUBIC(x[0]).reshape(1) + CUBIC(x[0]).ravel(),
    "on a list": lambda x: CUBIC([x[0], 2]),
    "splev": lambda x: si.splev(x, TCK, der=1),
    "interp1d": lambda x: si.interp1d(X[::-1], Y, fill_value="extrapolate")(x),
    "interp1d filled": lambda x: si.interp1d(X, BLOCK, axis=1, bounds_error=False, fill_value=(1, 2))(x),
    "interpn": lambda x: si.interpn((X, X[:3]), BLOCK[0], (x[0], X[1] + 0.1), bounds_error=False),
}


@pytest.mark.parametrize("name", CALLS)
def test_calls(name):
    Traced(CALLS[name], 1).assert_values(POINTS)


AXES = np.array([1.0, -1]), X, np.array([3.0, 1, 0])
GRID = si.RegularGridInterpolator(AXES, BLOCK)
INSIDE = np.column_stack([RNG.uniform(-0.9, 0.9, 8), BETWEEN, np.linspace(0.1, 2.9, 8)])
GRIDS = {
    "a vector": lambda x: GRID(x),
    "a tuple": lambda x: GRID((x[0], x[1], x[2])),
    "broadcast": lambda x: GRID((x[0], [[x[1]], [2]], [x[2], 0.5])),
    "rows": lambda x: GRID([x, [0, 2, x[2]]]),
    "vector values": lambda x: si.RegularGridInterpolator(AXES[:2], BLOCK)(x[:2]),
    "one axis": lambda x: si.RegularGridInterpolator([X], Y)([x[1], 2]),
}


@pytest.mark.parametrize("name", GRIDS)
def test_grids(name):
    traced = Traced(GRIDS[name], 3)
    traced.assert_values([*INSIDE, [1, X[0], 3], [-1, X[-1], 0], [0, X[4], 1]])
    traced.assert_derivatives(INSIDE)
    assert np.isnan(traced.value([0, X[-1] + 1e-9, 1])).any()


@pytest.mark.parametrize("fill", [None, np.nan, 7])
def test_beyond_a_grid(fill):
    grid = si.RegularGridInterpolator(AXES, BLOCK, bounds_error=False, fill_value=fill)
    Traced(lambda x: grid(x), 3).assert_values([[2, 2, 2], [0, -1, 2], [0, 2, 4], [0, 2, 2]])


@pytest.mark.parametrize(
    "table",
    [
        CUBIC,
        SPLINES["degree 0"],
        si.interp1d(X, Y),
        si.RegularGridInterpolator([X], Y, bounds_error=False, fill_value=7),
    ],
)
def test_nan_is_not_swallowed(table):
    assert np.isnan(Traced(lambda x: table(np.log(x)), 1).value([-1]))


@pytest.mark.parametrize(
    ("h", "line", "message"),
    [
        (lambda x: si.CubicSpline(X[:4], x)(1.0), "CubicSpline", "from constants"),
        (lambda x: si.interp1d(X, Y, "cubic")(x), "interp1d", "make_interp_spline"),
        (lambda x: si.interp1d(X, Y, "nearest")(x), "interp1d", "not linear"),
        (lambda x: GRID(x[:3], method="nearest"), "GRID", "method='linear'"),
        (lambda x: GRID(x), "GRID", r"\(\.\.\., 3\), not \(4,\)"),
        (
            lambda x: si.BarycentricInterpolator(X, Y)(x),
            "Barycentric",
            "BarycentricInterpolator has no.*\n.*\n.*\n.*Cubic",
        ),
        (lambda x: CUBIC.integrate(0, x[0]), "integrate", "integrate of traced values"),
        (lambda x: si.CubicSpline(X, 1j * Y)(x), "CubicSpline", "complex"),
        (lambda x: special.logsumexp(special.zeta(x)), "zeta", "elementary"),
        (lambda x: si.CubicSpline(Y, X)(x), "CubicSpline", "increasing"),
    ],
)
def test_refusals(h, line, message):
    assert_refused(h, line, message)


def test_a_long_spline_is_a_sensor():
    def filter_through(knots):
        charge = np.linspace(0, 1, knots)
        ocv = si.CubicSpline(charge, 3 + charge + 0.1 * np.sin(9 * charge))
        return ocv, nlkf.ExtendedKalmanFilter(nlkf.Model(nlkf.Discrete(1), nlkf.Sensor(ocv, 1)), points[:, None], 1)

    points = RNG.random(20)
    ocv, flt = filter_through(15_000)
    slope = ocv(points, 1)
    expected = points + slope * (3.5 - ocv(points)) / (1 + slope**2)
    assert_allclose(flt.filter([3.5]).x[:, 0, 0], expected, rtol=1e-13)
    lengths = [len(each._batch({"z": [1.0]}).plan.spec.sensors[0].taylor.tape) for each in (flt, filter_through(15)[1])]
    assert lengths[0] == lengths[1]
