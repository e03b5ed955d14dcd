"""A function's traced value and derivatives, without compiling it, against the function on plain numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nlkf
from nlkf._codegen.derivatives import Graph, Variables
from nlkf._codegen.expressions import column
from nlkf._core.space import Space
from nlkf._trace.arrays import plain
from nlkf._trace.trace import program_of, symbols_of, trace


class Traced:
    def __init__(self, function, n):
        items = trace(lambda adapted: plain(adapted(symbols_of("x", n))), function, "h", "or not")
        variables = Variables.make(Space(n), 0)
        self.function, self.shape = function, items.shape
        self.graph = Graph(variables, column(program_of(items), variables))

    def _at(self, expression, x):
        return self.graph.variables.evaluate(expression, np.array(x, float), np.empty(0))

    def value(self, x):
        return self._at(self.graph.value, x).reshape(self.shape)

    def slope(self, x):
        return self._at(self.graph.jacobian, x)

    def curvature(self, x):
        return self._at(self.graph.hessians, x).reshape(-1, len(x), len(x))

    def assert_values(self, points, tolerance=1e-13):
        for x in np.array(points, float):
            expected = np.asarray(self.function(x))
            assert self.shape == expected.shape
            assert_allclose(self.value(x), expected, rtol=tolerance, atol=tolerance, err_msg=f"at {x}")

    def assert_derivatives(self, points, step=2e-3):
        """By differences of the sixth order, along a random line."""
        rng = np.random.default_rng(0)
        for x in np.array(points, float):
            way = rng.normal(size=len(x))
            way /= np.linalg.norm(way)
            values = np.array([np.ravel(self.function(x + k * step * way)) for k in range(-3, 4)])
            slope = np.array([-1, 9, -45, 0, 45, -9, 1]) @ values / (60 * step)
            curvature = np.array([2, -27, 270, -490, 270, -27, 2]) @ values / (180 * step**2)
            assert_allclose(self.slope(x) @ way, slope, rtol=1e-10, atol=1e-10, err_msg=f"at {x}")
            assert_allclose(self.curvature(x) @ way @ way, curvature, rtol=1e-7, atol=1e-7, err_msg=f"at {x}")


def assert_refused(h, line, message):
    with pytest.raises(nlkf.ModelError) as caught:
        nlkf.ExtendedKalmanFilter(nlkf.Model(nlkf.Discrete(1), nlkf.Sensor(h, 1)), [0.1, 0.2, 0.3, 0.4], 1)
    _, place, source, _ = str(caught.value).split("\n")
    assert h.__code__.co_filename in place
    assert line in source
    caught.match(message)
