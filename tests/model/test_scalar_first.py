"""The names of a quaternion's states may show that its scalar is first."""

import pytest

import nlkf


def build(names, x0):
    model = nlkf.Model(nlkf.Discrete(1), nlkf.Sensor("b", 1), states=["b", *names.split()], quaternions=[1])
    nlkf.ExtendedKalmanFilter(model, [0, *x0], 1)


@pytest.mark.parametrize("names", ["qw qx qy qz", "W X Y Z", "q.s q.i q.j q.k", "q0 q1 q2 q3", "w_nb x_nb y_nb z_nb"])
def test_such_names_are_warned_of(names):
    with pytest.warns(nlkf.FilterWarning, match="scalar first"):
        build(names, [1, 0, 0, 0])


@pytest.mark.parametrize(
    ("names", "x0"), [("qx qy qz qw", [1, 0, 0, 0]), ("q1 q2 q3 q4", [1, 0, 0, 0]), ("q0 q1 q2 q3", [0, 0, 0, 1])]
)
def test_others_are_not(names, x0):
    build(names, x0)
