"""The 35 least-squares problems of Moré, Garbow and Hillstrom, as residuals that take complex x.

"Testing unconstrained optimization software", ACM Transactions on Mathematical Software 7 (1981).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import arange, cos, exp, r_, sin, sqrt

from inlm_fem.engine.arrays import Array


class Case(NamedTuple):
    residual: Callable[[Array], Array]
    start: Array
    minima: tuple[float, ...]  # the published sums of squares, local ones included


def _numbers(text: str) -> Array:
    return np.array(text.split(), dtype=float)


_BARD = _numbers(".14 .18 .22 .25 .29 .32 .35 .39 .37 .58 .73 .96 1.34 2.10 4.39")
_BELL = _numbers(".0009 .0044 .0175 .0540 .1295 .2420 .3521 .3989")
_MEYER = _numbers(
    "34780 28610 23650 19630 16370 13720 11540 9744 8261 7030 6005 5147 4427 3820 3307 2872"
)
_KOWALIK_U = _numbers("4 2 1 .5 .25 .167 .125 .1 .0833 .0714 .0625")
_KOWALIK_Y = _numbers(".1957 .1947 .1735 .1600 .0844 .0627 .0456 .0342 .0323 .0235 .0246")
_OSBORNE_1 = 1e-3 * _numbers(
    "844 908 932 936 925 908 881 850 818 784 751 718 685 658 628 603 580 558 538 522 506 490 478 "
    "467 457 448 438 431 424 420 414 411 406"
)
_OSBORNE_2 = 1e-3 * _numbers(
    "1366 1191 1112 1013 991 885 831 847 786 725 746 679 608 655 616 606 602 626 651 724 649 649 "
    "694 644 624 661 612 558 533 495 500 423 395 375 372 391 396 405 428 429 523 562 607 653 672 "
    "708 633 668 645 632 591 559 597 625 739 710 729 720 636 581 428 292 162 98 54"
)


def rosenbrock(x: Array) -> Array:
    return r_[10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]]


def freudenstein_roth(x: Array) -> Array:
    a, b = x
    return r_[a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b]


def powell_badly_scaled(x: Array) -> Array:
    return r_[1e4 * x[0] * x[1] - 1, exp(-x).sum() - 1.0001]


def brown_badly_scaled(x: Array) -> Array:
    return r_[x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2]


def beale(x: Array) -> Array:
    return r_[1.5, 2.25, 2.625] - x[0] * (1 - x[1] ** arange(1, 4))


def jennrich_sampson(x: Array) -> Array:
    i = arange(1, 11)
    return 2 + 2 * i - exp(i * x[0]) - exp(i * x[1])


def helical_valley(x: Array) -> Array:
    turns = np.arctan(x[1] / x[0]) / (2 * np.pi) + 0.5 * (x[0].real < 0)
    return r_[10 * (x[2] - 10 * turns), 10 * (sqrt(x[:2] @ x[:2]) - 1), x[2]]


def bard(x: Array) -> Array:
    u = arange(1, 16)
    return _BARD - x[0] - u / ((16 - u) * x[1] + np.minimum(u, 16 - u) * x[2])


def gaussian(x: Array) -> Array:
    return x[0] * exp(-x[1] * (3.5 - arange(15) / 2 - x[2]) ** 2 / 2) - r_[_BELL, _BELL[-2::-1]]


def meyer(x: Array) -> Array:
    return x[0] * exp(x[1] / (50 + 5 * arange(16) + x[2])) - _MEYER


def gulf(x: Array) -> Array:
    t = arange(1, 11) / 100
    gap = 25 + (-50 * np.log(t)) ** (2 / 3) - x[1]
    return exp(-((gap * np.sign(gap.real)) ** x[2]) / x[0]) - t


def box(x: Array) -> Array:
    t = arange(1, 11) / 10
    return exp(-t * x[0]) - exp(-t * x[1]) - x[2] * (exp(-t) - exp(-10 * t))


def powell_singular(x: Array) -> Array:
    a, b, c, d = x.reshape(-1, 4).T
    return r_[a + 10 * b, sqrt(5) * (c - d), (b - 2 * c) ** 2, sqrt(10) * (a - d) ** 2]


def wood(x: Array) -> Array:
    a, b, c, d = x
    valleys = r_[10 * (b - a**2), 1 - a, sqrt(90) * (d - c**2), 1 - c]
    return r_[valleys, sqrt(10) * (b + d - 2), (b - d) / sqrt(10)]


def kowalik_osborne(x: Array) -> Array:
    u = _KOWALIK_U
    return _KOWALIK_Y - x[0] * (u**2 + u * x[1]) / (u**2 + u * x[2] + x[3])


def brown_dennis(x: Array) -> Array:
    t = arange(1, 21) / 5
    return (x[0] + t * x[1] - exp(t)) ** 2 + (x[2] + x[3] * sin(t) - cos(t)) ** 2


def osborne_1(x: Array) -> Array:
    return _OSBORNE_1 - x[0] - x[1:3] @ exp(-np.outer(x[3:], 10 * arange(33)))


def biggs(x: Array) -> Array:
    t = arange(1, 14) / 10
    y = exp(-t) - 5 * exp(-10 * t) + 3 * exp(-4 * t)
    return x[2] * exp(-t * x[0]) - x[3] * exp(-t * x[1]) + x[5] * exp(-t * x[4]) - y


def osborne_2(x: Array) -> Array:
    t = arange(65) / 10
    return _OSBORNE_2 - x[0] * exp(-t * x[4]) - exp(-((t[:, None] - x[8:]) ** 2) * x[5:8]) @ x[1:4]


def watson(x: Array) -> Array:
    powers = np.vander(arange(1, 30) / 29, x.size, increasing=True)
    slope = powers[:, :-1] @ (arange(1, x.size) * x[1:])
    return r_[slope - (powers @ x) ** 2 - 1, x[0], x[1] - x[0] ** 2 - 1]


def penalty_1(x: Array) -> Array:
    return r_[sqrt(1e-5) * (x - 1), x @ x - 0.25]


def penalty_2(x: Array) -> Array:
    e, y = exp(x / 10), exp(arange(1, x.size + 1) / 10)
    weak = r_[e[1:] + e[:-1] - y[1:] - y[:-1], e[1:] - exp(-0.1)]
    return r_[x[0] - 0.2, sqrt(1e-5) * weak, arange(x.size, 0, -1) @ x**2 - 1]


def variably_dimensioned(x: Array) -> Array:
    total = arange(1, x.size + 1) @ (x - 1)
    return r_[x - 1, total, total**2]


def trigonometric(x: Array) -> Array:
    return x.size - cos(x).sum() + arange(1, x.size + 1) * (1 - cos(x)) - sin(x)


def brown_almost_linear(x: Array) -> Array:
    return r_[x[:-1] + x.sum() - x.size - 1, x.prod() - 1]


def _grid(size: int) -> Array:
    return arange(1.0, size + 1) / (size + 1)


def boundary_value(x: Array) -> Array:
    t = _grid(x.size)
    return -np.diff(r_[0, x, 0], 2) + t[0] ** 2 * (x + t + 1) ** 3 / 2


def integral_equation(x: Array) -> Array:
    t = _grid(x.size)
    green = np.minimum.outer(t, t) * (1 - np.maximum.outer(t, t))
    return x + t[0] / 2 * green @ (x + t + 1) ** 3


def broyden_tridiagonal(x: Array) -> Array:
    return (3 - 2 * x) * x - r_[0, x[:-1]] - 2 * r_[x[1:], 0] + 1


def broyden_banded(x: Array) -> Array:
    band = sum(np.eye(x.size, k=k) for k in (-5, -4, -3, -2, -1, 1))
    return x * (2 + 5 * x**2) + 1 - band @ (x * (1 + x))


def linear_full_rank(x: Array) -> Array:
    return r_[x, np.zeros(20 - x.size)] - x.sum() / 10 - 1


def linear_rank_1(x: Array) -> Array:
    return arange(1, 21) * (arange(1, x.size + 1) @ x) - 1


def linear_rank_1_with_zeros(x: Array) -> Array:
    return r_[0:19, 0] * (arange(2, x.size) @ x[1:-1]) - 1


def chebyquad(x: Array) -> Array:
    means = np.polynomial.chebyshev.chebvander(2 * x - 1, x.size).mean(axis=0)
    return means[1:] - [0 if i % 2 else 1 / (1 - i**2) for i in range(1, x.size + 1)]


_ONES, _SAG = np.ones(10), _grid(10) * (_grid(10) - 1)
CASES = [
    Case(rosenbrock, r_[-1.2, 1], (0,)),
    Case(freudenstein_roth, r_[0.5, -2], (0, 48.9842)),
    Case(powell_badly_scaled, r_[0.0, 1], (0,)),
    Case(brown_badly_scaled, r_[1.0, 1], (0,)),
    Case(beale, r_[1.0, 1], (0,)),
    Case(jennrich_sampson, r_[0.3, 0.4], (124.362,)),
    Case(helical_valley, r_[-1.0, 0, 0], (0,)),
    Case(bard, r_[1.0, 1, 1], (8.21487e-3, 17.4286)),
    Case(gaussian, r_[0.4, 1, 0], (1.12793e-8,)),
    Case(meyer, r_[0.02, 4000, 250], (87.9458,)),
    Case(gulf, r_[5, 2.5, 0.15], (0,)),
    Case(box, r_[0.0, 10, 20], (0,)),
    Case(powell_singular, r_[3.0, -1, 0, 1], (0,)),
    Case(wood, r_[-3.0, -1, -3, -1], (0,)),
    Case(kowalik_osborne, r_[0.25, 0.39, 0.415, 0.39], (3.07505e-4, 1.02734e-3)),
    Case(brown_dennis, r_[25.0, 5, -5, -1], (85822.2,)),
    Case(osborne_1, r_[0.5, 1.5, -1, 0.01, 0.02], (5.46489e-5,)),
    Case(biggs, r_[1.0, 2, 1, 1, 1, 1], (0, 5.65565e-3)),
    Case(osborne_2, r_[1.3, 0.65, 0.65, 0.7, 0.6, 3, 5, 7, 2, 4.5, 5.5], (4.01377e-2,)),
    Case(watson, np.zeros(9), (1.39976e-6,)),
    Case(rosenbrock, np.tile([-1.2, 1], 5), (0,)),
    Case(powell_singular, np.tile([3.0, -1, 0, 1], 3), (0,)),
    Case(penalty_1, arange(1.0, 11), (7.08765e-5,)),
    Case(penalty_2, _ONES / 2, (2.93660e-4,)),
    Case(variably_dimensioned, 1 - arange(1.0, 11) / 10, (0,)),
    Case(trigonometric, _ONES / 10, (0,)),
    Case(brown_almost_linear, _ONES / 2, (0, 1)),
    Case(boundary_value, _SAG, (0,)),
    Case(integral_equation, _SAG, (0,)),
    Case(broyden_tridiagonal, -_ONES, (0,)),
    Case(broyden_banded, -_ONES, (0,)),
    Case(linear_full_rank, _ONES, (10,)),
    Case(linear_rank_1, _ONES, (20 * 19 / (2 * 41),)),
    Case(linear_rank_1_with_zeros, _ONES, ((20**2 + 3 * 20 - 6) / (2 * 37),)),
    Case(chebyquad, _grid(8), (3.51687e-3,)),
]
