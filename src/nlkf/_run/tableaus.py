"""The methods that integrate under error control, as tables of coefficients."""

import math
from typing import Any

import numpy as np

from .._base.typing import Array
from .._core.spec import Tableau, floats

# Dormand and Prince's method of order 8, as in Hairer, Norsett and Wanner's DOP853. The figures are those of SciPy's.
_STAGES = [
    [],
    [0.05260015195876773],
    [0.0197250569845379, 0.0591751709536137],
    [0.02958758547680685, 0, 0.08876275643042054],
    [0.2413651341592667, 0, -0.8845494793282861, 0.924834003261792],
    [0.037037037037037035, 0, 0, 0.17082860872947386, 0.12546768756682242],
    [0.037109375, 0, 0, 0.17025221101954405, 0.06021653898045596, -0.017578125],
    [0.03709200011850479, 0, 0, 0.17038392571223998, 0.10726203044637328, -0.015319437748624402,
     0.008273789163814023],
    [0.6241109587160757, 0, 0, -3.3608926294469414, -0.868219346841726, 27.59209969944671, 20.154067550477894,
     -43.48988418106996],
    [0.47766253643826434, 0, 0, -2.4881146199716677, -0.590290826836843, 21.230051448181193, 15.279233632882423,
     -33.28821096898486, -0.020331201708508627],
    [-0.9371424300859873, 0, 0, 5.186372428844064, 1.0914373489967295, -8.149787010746927, -18.52006565999696,
     22.739487099350505, 2.4936055526796523, -3.0467644718982196],
    [2.273310147516538, 0, 0, -10.53449546673725, -2.0008720582248625, -17.9589318631188, 27.94888452941996,
     -2.8589982771350235, -8.87285693353063, 12.360567175794303, 0.6433927460157636],
]  # fmt: skip
_WEIGHTS = [  # the weights of the solution, and of its errors at orders 5 and 3
    [0.054293734116568765, 0, 0, 0, 0, 4.450312892752409, 1.8915178993145003, -5.801203960010585,
     0.3111643669578199, -0.1521609496625161, 0.20136540080403034, 0.04471061572777259],
    [0.01312004499419488, 0, 0, 0, 0, -1.2251564463762044, -0.4957589496572502, 1.6643771824549864,
     -0.35032884874997366, 0.3341791187130175, 0.08192320648511571, -0.022355307863886294],
    [-0.18980075407240762, 0, 0, 0, 0, 4.450312892752409, 1.8915178993145003, -5.801203960010585,
     -0.4226823213237919, -0.1521609496625161, 0.20136540080403034, 0.02265179219836082],
]  # fmt: skip

_NODES = [math.fsum(row) for row in _STAGES]


def _sixth_difference(stages: tuple[int, ...] = (0, 5, 6, 7, 8, 9, 10)) -> Array:
    """The divided difference over these stages is an estimate of order 6. It is scaled to the length of the others."""
    weights = np.zeros(len(_NODES))
    for i in stages:
        weights[i] = 1 / math.prod(_NODES[i] - _NODES[j] for j in stages if j != i)
    return 2 * weights / math.hypot(*weights)


def _explicit(stages: list[list[float]], weights: list[Any]) -> Tableau:
    rows = [row + [0] * (len(stages) - len(row)) for row in stages]
    return Tableau(floats([math.fsum(row) for row in stages]), floats(rows + weights).ravel())


DORMAND_PRINCE = _explicit(_STAGES, [*_WEIGHTS, _sixth_difference()])

# Bogacki and Shampine's method of order 5, with the first of its two estimates of error.
BOGACKI_SHAMPINE = _explicit(
    [
        [],
        [1 / 6],
        [2 / 27, 4 / 27],
        [183 / 1372, -162 / 343, 1053 / 1372],
        [68 / 297, -4 / 11, 42 / 143, 1960 / 3861],
        [597 / 22528, 81 / 352, 63099 / 585728, 58653 / 366080, 4617 / 20480],
        [174197 / 959244, -30942 / 79937, 8152137 / 19744439, 666106 / 1039181, -29421 / 29068, 482048 / 414219],
    ],
    [
        [587 / 8064, 0, 4440339 / 15491840, 24353 / 124800, 387 / 44800, 2152 / 5985, 7267 / 94080],
        [-3 / 1280, 0, 6561 / 632320, -343 / 20800, 243 / 12800, -1 / 95, 0],
    ],
)


def _extrapolation(most: int) -> Tableau:
    """Richardson extrapolation of a step taken in 1 to `most` parts. Its error is the effect of the first.

    The nodes are the ends of the first parts, and the last row extrapolates from them to the start of the step. There a
    part of irrational length stands in for the crossing in one part, and that in two is left out.
    """
    counts = list(range(1, most + 1))
    first_counts = [math.e**2, *counts[1:]]

    def weights(among: list[Any], of: list[Any] = counts) -> Array:
        return floats([math.prod(j / (j - k) for k in among if k != j) if j in among else 0 for j in of])

    best, first = weights(counts), weights([first_counts[0], *counts[2:]], first_counts)
    return Tableau(1 / floats(first_counts), np.concatenate([best, best - weights(counts[1:]), first]))


EXTRAPOLATION = _extrapolation(6)
