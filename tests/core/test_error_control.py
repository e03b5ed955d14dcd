"""Integration without a fixed step, against SciPy's solvers and closed forms."""

import copy

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import van_loan
from scipy.integrate import solve_ivp
from zoo import EVERYTHING, PENDULUM, PENDULUM_PRIOR, assert_close, assert_identical, part_of, pendulum_record, swing

import nlkf
from nlkf import Continuous, ExtendedKalmanFilter, KalmanFilter, Model, Sensor, Status
from nlkf._run.tableaus import BOGACKI_SHAMPINE, DORMAND_PRINCE

MU = 3.986004418e14


def forecast(f, t, x0, P0, kind=ExtendedKalmanFilter, errors="warn", **dynamics):
    return kind(Model(Continuous(f, **dynamics), Sensor(lambda x: x[0], 1)), x0, P0, t0=0).forecast(t, errors=errors)


def by_scipy(f, jacobian, Q, t, x0, P0, method, atol):
    """By the Riccati equation P' = F P + P F' + Q, where the core carries Phi and Qd."""
    n = len(x0)

    def rates(_, y):
        FP = jacobian(y[:n]) @ y[n:].reshape(n, n)
        return np.concatenate([f(y[:n]), (FP + FP.T + Q).ravel()])

    y = solve_ivp(
        rates, (0, t[-1]), [*x0, *P0.ravel()], method, t, rtol=1e-13 if method == "DOP853" else 1e-9, atol=atol
    ).y.T
    return y[:, :n], y[:, n:].reshape(-1, n, n)


def kepler(x):
    return np.concatenate([x[3:], -MU * x[:3] / np.sum(x[:3] ** 2) ** 1.5])


def test_an_eccentric_orbit():
    """A Molniya orbit, known to ten metres, through two perigees."""

    def jacobian(x):
        r = np.linalg.norm(x[:3])
        pull = MU * (3 * np.outer(x[:3], x[:3]) / r**2 - np.eye(3)) / r**3
        return np.block([[np.zeros((3, 3)), np.eye(3)], [pull, np.zeros((3, 3))]])

    x0, P0, Q = np.array([6.9e6, 0, 0, 0, 4490, 8960]), np.diag([100] * 3 + [1e-4] * 3), np.diag([0] * 3 + [1e-12] * 3)
    t = np.array([3000.0, 40_000, 43_000, 90_000])
    assert_close(forecast(kepler, t, x0, P0, Q=Q), *by_scipy(kepler, jacobian, Q, t, x0, P0, "DOP853", 1e-14), 1e-3)


@pytest.mark.parametrize("stiff", [False, True])
def test_a_fast_oscillator_at_rest(stiff):
    """x gives the steps nothing to go by."""
    F, Q, P0 = np.array([[0, 1], [-250_000, -0.1]]), np.diag([0, 3.0]), np.diag([1e-4, 1])
    result = forecast(lambda x: [x[1], -250_000 * np.sin(x[0]) - 0.1 * x[1]], [2], [0, 0], P0, Q=Q, stiff=stiff)
    Phi, Qd = van_loan(F, Q, 2)
    assert_close(result, np.zeros((1, 2)), (Phi @ P0 @ Phi.T + Qd)[None], 1e-5)


def robertson(x):
    slow, fast, fastest = 0.04 * x[0], 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
    return np.array([fast - slow, slow - fast - fastest, fastest])


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [lambda f: f, nlkf.Function])
def test_robertsons_reactions(wrap):
    def jacobian(x):
        a, b = 1e4 * x[2], 1e4 * x[1]
        return np.array([[-0.04, a, b], [0.04, -a - 6e7 * x[1], -b], [0, 6e7 * x[1], 0]])

    x0, P0, Q, t = np.array([1.0, 0, 0]), np.diag([1e-6, 0, 0]), np.diag([1e-10, 1e-14, 0]), np.array([0.4, 40, 4e4])
    result = forecast(wrap(robertson), t, x0, P0, Q=Q, stiff=True, rtol=1e-8 if wrap is not nlkf.Function else 1e-6)
    assert_close(result, *by_scipy(robertson, jacobian, Q, t, x0, P0, "Radau", 1e-24), 1e-3)


def test_too_many_steps_fail_with_a_remedy():
    with pytest.warns(nlkf.FilterWarning, match="too many steps.*stiff=True"):
        assert forecast(robertson, [4e4], [1, 0, 0], 0).status == Status.TOO_MANY_STEPS


@pytest.mark.parametrize("stiff", [False, True])
def test_a_solution_that_ends_fails(stiff):
    result = forecast(np.square, [0.5, 2], 1, 1e-4, errors="ignore", stiff=stiff)
    assert (result.status, result.failed_at) == (Status.PREDICTION_NOT_FINITE, 1)
    assert_allclose(result.x[0], 2, rtol=1e-7)


@pytest.mark.quick_sample(17)
@pytest.mark.parametrize("interval", [1e-9, 1, 30, 400, 1e12])
def test_linear_dynamics_are_exact_over_any_interval(make, interval):
    result = forecast(-1.5, interval, 2, 4, make, Q=3)
    decay = np.exp(-1.5 * interval)
    assert_allclose([result.x.item(), result.P.item()], [2 * decay, 1 + 3 * decay**2], rtol=1e-12)


def test_linear_dynamics_with_rates_far_apart_an_input_and_parameters():
    F, u = np.array([[-1e9, 1e9, 0], [0, -1e-3, 1], [0, -1e-2, -1e-4]]), 0.7
    model = Model(Continuous(lambda x, u, gain: gain * F @ x + [0, 0, 1] * u), Sensor(1, 1), params={"gain": 1.0})
    gains, times = [1, 0.5, 1], [50.0, 100, 130]
    result = KalmanFilter(model, [1, 2, 3], 1, t0=0).forecast(times, u=u, params={"gain": gains})
    with mpmath.workdps(50):
        for track, gain in enumerate(gains):
            whole = mpmath.matrix(np.block([[gain * F, np.array([[0], [0], [u]])], [np.zeros((1, 4))]]).tolist())
            Phi = np.array(mpmath.expm(whole * times[-1]).tolist(), float)
            assert_allclose(result.x[track, -1], Phi[:3] @ [1, 2, 3, 1], rtol=1e-11)
            assert_allclose(result.P[track, -1], Phi[:3, :3] @ Phi[:3, :3].T, rtol=1e-11)


@pytest.mark.quick_cases("3", "9")
@pytest.mark.parametrize("n", [3, 9, 70])
def test_a_chain_of_integrators_and_a_full_matrix(n):
    rng = np.random.default_rng(n)
    for F in np.eye(n, k=1) * (n < 70), rng.normal(size=(n, n)) / n**0.5:
        Phi, Qd = van_loan(F, np.eye(n), 2.5)
        result = forecast(F, 2.5, np.ones(n), 0, KalmanFilter, Q=1)
        assert_close(result, Phi.sum(axis=1)[None], Qd[None], 1e-10)


def with_dynamics(wrap=lambda f: f, f=swing, **options):
    dynamics = Continuous(wrap(f), Q=0.05, G=[0, 1], **options)
    return Model(dynamics, PENDULUM.sensors, params=PENDULUM.params, states=PENDULUM.states, angles=["angle"])


def linear_swing(x, u, stiffness):
    return [x[1], -stiffness * x[0] - 0.2 * x[1] + u[0]]


@pytest.mark.quick_sample(6)
@pytest.mark.parametrize("options", [{}, {"stiff": True}, {"f": linear_swing}], ids=["explicit", "stiff", "exact"])
def test_every_filter_agrees_with_short_fixed_steps_and_ignores_its_neighbours(make, options):
    record, stiffness = pendulum_record(9), {"stiffness": np.linspace(2, 4, 9)}
    flt = make(with_dynamics(**options), *PENDULUM_PRIOR, t0=0)
    result = flt.smooth(**record, params=stiffness, keep=EVERYTHING)
    fixed = make(with_dynamics(f=options.get("f", swing), step=0.004), *PENDULUM_PRIOR, t0=0)
    expected = fixed.smooth(**record, params=stiffness)
    assert_close(result, expected.x, expected.P, 1e-5)
    for index in 4, [8, 1]:
        params = {"stiffness": stiffness["stiffness"][index]}
        assert_identical(flt.smooth(**part_of(record, index), params=params, keep=EVERYTHING), result, index)


@pytest.mark.quick_cases("ExtendedKalmanFilter-explicit")
@pytest.mark.parametrize("options", [{}, {"stiff": True}, {"f": linear_swing}], ids=["explicit", "stiff", "exact"])
@pytest.mark.parametrize("kind", [ExtendedKalmanFilter, nlkf.PosteriorLinearizationFilter])
def test_live_recorded_and_reloaded_filters_give_the_same_bits(kind, options, tmp_path):
    record = pendulum_record()
    record["t"] = np.arange(1, 15) // 2 * 0.25
    expected = kind(with_dynamics(**options), *PENDULUM_PRIOR, t0=0).filter(**record)
    flt = kind(with_dynamics(**options), *PENDULUM_PRIOR, t0=0).compile()
    assert_identical(flt.filter(**record), expected, names=["x", "P", "log_likelihood"])
    for k, t in enumerate(record["t"]):
        flt.predict(t - flt.t, record["u"][k])
        flt.save(tmp_path / "flt.npz")
        flt = copy.deepcopy(flt).load(tmp_path / "flt.npz")
        for name, z in record["z"].items():
            flt.update(z[k], name)
    assert_array_equal(flt.P, expected.P_final)


@pytest.mark.parametrize("stiff", [False, True])
def test_units_do_not_matter(stiff):
    def run(s, seconds):
        def f(x):
            return s * np.array([x[1] / s[1], -np.sin(x[0] / s[0])]) / seconds

        return forecast(f, [7 * seconds], s * [2, 0], 0.01 * s**2, Q=0.1 * s**2 / seconds, stiff=stiff)

    units = np.array([2.0**-60, 2.0**40])
    scaled = run(units, 2.0**30)
    assert_close(run(np.ones(2), 1), scaled.x / units, scaled.P / np.outer(units, units), 1e-9)


def test_the_error_follows_rtol():
    exact = 2 * np.arctan(np.tan(0.05) * np.exp(4))
    errors = [abs(forecast(np.sin, 4, 0.1, 0, rtol=rtol).x.item() / exact - 1) for rtol in (1e-3, 1e-7, 1e-11)]
    assert np.all(np.array(errors) < [1e-3, 1e-7, 1e-11])
    assert errors[0] > 1000 * errors[2]


@pytest.mark.parametrize("stiff", [False, True])
def test_states_that_start_from_nothing_and_dynamics_that_jump(stiff):
    chain = forecast(lambda x, t: [np.cos(t), *x[:-1]], [1.5], np.zeros(14), 0, stiff=stiff)
    assert_allclose(
        chain.x[0, -1],
        float(mpmath.nsum(lambda k: (-1) ** k * 1.5 ** (14 + 2 * k) / mpmath.factorial(14 + 2 * k), [0, 30])),
        rtol=1e-6,
    )
    assert_allclose(forecast(lambda t: np.where(t > 0.3, 2, 0), [1], 0, 0, stiff=stiff).x, 1.4, rtol=1e-5)
    assert_allclose(forecast(lambda x, t: np.cos(200 * t), [1], 0, 0, stiff=stiff).x, np.sin(200) / 200, rtol=1e-5)


def test_a_called_function_is_not_shown_wild_states():
    import math

    result = forecast(nlkf.Function(lambda x: -math.sqrt(x[0]) * x[0]), [100], 4, 0.01)
    assert_allclose(result.x, 4 / 101**2, rtol=1e-6)


def test_reentry_has_the_estimates_of_the_papers_step():
    problem = nlkf.problems.reentry()
    model = Model(Continuous(problem.model.dynamics.f), problem.model.sensors, params=problem.model.params)
    z = problem.simulate(16, 0).z
    expected = problem.filter(ExtendedKalmanFilter).filter(z)
    assert_close(ExtendedKalmanFilter(model, problem.x0, problem.P0, t0=0).filter(z), expected.x, expected.P, 1e-3)


def test_simulation_without_noise_follows_the_solution():
    runs = nlkf.simulate(Model(Continuous(robertson, stiff=True), Sensor(1, 0)), [1, 0, 0], [40], t0=0)
    assert_allclose(runs.x[0], [0.7158270687, 9.185534765e-6, 0.2841637457], rtol=1e-7)


def test_simulated_noise_passes_through_nonlinear_dynamics():
    """A double well's stationary density is exp(2 (x^2/2 - x^4/4) / q), which no linearization gives."""
    x = nlkf.simulate(Model(Continuous(lambda x: x - x**3, Q=1), Sensor(1, 0)), 1.0, [6.0], t0=0, tracks=2000, seed=0).x
    grid = np.linspace(-4, 4, 801)
    assert_allclose(np.mean(x**2), np.average(grid**2, weights=np.exp(grid**2 - grid**4 / 2)), rtol=0.06)


def test_simulated_noise_follows_the_state():
    """Geometric Brownian motion is log-normal."""
    model = Model(Continuous(lambda x: 0.1 * x, Q=lambda x: 0.25 * x[0] ** 2), Sensor(1, 0))
    logs = np.log(nlkf.simulate(model, 1.0, [2.0], t0=0, tracks=2000, seed=0).x)
    assert_allclose([logs.mean(), logs.var()], [-0.05, 0.5], atol=0.05)


def test_simulation_is_seeded_and_exact_for_linear_dynamics():
    model = Model(Continuous(-1.5, Q=3), Sensor(1, 0))
    assert_allclose(nlkf.simulate(model, 0, [100.0], t0=0, tracks=20_000, seed=0).x.var(), 1, rtol=0.03)
    well = Model(Continuous(lambda x: x - x**3, Q=1), Sensor(1, 1))
    assert_array_equal(*(nlkf.simulate(well, 1, [1, 2], t0=0, tracks=11, seed=3).z for _ in range(2)))


def test_fit_finds_a_fast_rate():
    """At a step of one interval, Runge-Kutta-Gill would be unstable at the answer."""
    model = Model(Continuous(lambda x, k: -k * x, Q=lambda q: q), Sensor(1, 0), params={"k": 2.0, "q": 4.0})
    z = nlkf.simulate(model, 0, np.arange(4000.0), P0=1, seed=0).z[:, 0]
    fitted = nlkf.fit(KalmanFilter(model, 0, 1), z, {"k": (0, None), "q": (0, None)}, burn=1, params={"k": 0.1})
    assert_allclose(fitted.params["k"], -np.log(z[1:] @ z[:-1] / (z[:-1] @ z[:-1])), rtol=1e-3)


@pytest.mark.parametrize(
    "options", [{"rtol": 0}, {"rtol": 1}, {"stiff": "yes"}, {"step": 1, "stiff": True}, {"step": 1, "rtol": 1e-3}]
)
def test_options_that_cannot_be_honoured_are_refused(options):
    with pytest.raises(ValueError, match=r"rtol|stiff"):
        Continuous(1, **options)


@pytest.mark.parametrize("method", [{}, {"stiff": True}, {"step": 0.02}])
def test_noise_follows_a_decaying_mean(method):
    """With x = 50 exp(-0.3 t), P' = -0.6 P + (0.2 x)^2 gives P = t (0.2 x)^2, in one row or in many."""
    for t in [6.0], np.linspace(0.5, 6, 12):
        result = forecast(lambda x: -0.3 * x, t, 50.0, 0, Q=1, G=lambda x: 0.2 * x, **method)
        assert_allclose(result.P[-1], 6 * (10 * np.exp(-1.8)) ** 2, rtol=1e-6)


def test_noise_that_a_trial_step_makes_invalid_only_shortens_the_step():
    result = forecast(lambda x: -(x**2), 50.0, 1.0, 0, Q=lambda x: x[0])
    assert_allclose(result.P.item(), (51**4 - 1) / 4 / 51**4, rtol=1e-6)  # Phi(t, s) = ((1 + s) / (1 + t))^2
    drained = forecast(lambda x: -1 + 0 * x, 2.0, 1.0, 0, errors="ignore", Q=lambda x: x[0])
    assert drained.status == Status.INVALID_NOISE


@pytest.mark.parametrize("size", [1, 1e-3])
@pytest.mark.parametrize("pace", [23.0, 61.0])
def test_no_phase_of_a_fast_forcing_lets_a_long_step_through(pace, size):
    phase = np.linspace(0, 2 * np.pi, 4000)
    forced = Continuous(lambda t, phase: [size * pace * np.cos(pace * t + phase)])
    flt = ExtendedKalmanFilter(Model(forced, Sensor(1, 1), params={"phase": 0.0}), 2.0, 0, t0=0)
    found = flt.forecast([1.0], params={"phase": phase}).x[:, 0, 0]
    assert_allclose(found, 2 + size * (np.sin(pace + phase) - np.sin(phase)), atol=1e-5)


def test_the_further_estimate_of_error_is_of_order_six():
    nodes, weights = DORMAND_PRINCE.nodes, DORMAND_PRINCE.coefficients.reshape(-1, 12)
    stages, further = weights[:12], weights[-1]

    def forests(size):
        """The elementary weights of each stage, for all products of rooted trees with so many nodes in all."""
        splits = ((tree, rest) for k in range(size) for tree in forests(k) for rest in forests(size - 1 - k))
        return [stages @ tree * rest for tree, rest in splits] if size else [np.ones(12)]

    assert max(abs(further @ each) for size in range(6) for each in forests(size)) < 1e-12 < abs(further @ nodes**6)


def test_the_shortcut_is_of_order_five_and_its_estimate_of_order_four():
    *stages, solution, estimate = BOGACKI_SHAMPINE.coefficients.reshape(-1, 7)

    def errors(h):
        """Of one step of y' = y cos t, written without t."""
        rates = np.zeros((7, 2))
        for i, row in enumerate(stages):
            y, t = np.array([1, 0.3]) + h * row @ rates
            rates[i] = y * np.cos(t), 1
        return np.array(
            [1 + h * solution @ rates[:, 0] - np.exp(np.sin(0.3 + h) - np.sin(0.3)), h * estimate @ rates[:, 0]]
        )

    assert_allclose(np.log2(errors(0.04) / errors(0.02)), [6, 5], atol=0.3)


@pytest.mark.parametrize("switch", [lambda s: np.where(s < 0, 0.0, 1.0), lambda s: 0.5 + 0.5 * np.tanh(1e7 * s)])
def test_stiff_steps_find_a_switch_wherever_it_falls(switch):
    on = np.linspace(0.01, 0.99, 50)
    heated = Model(Continuous(lambda t, on: [switch(t - on)], stiff=True), Sensor(1, 1), params={"on": 0.0})
    found = ExtendedKalmanFilter(heated, 5.0, 0, t0=0).forecast([1.0], params={"on": on}).x[:, 0, 0]
    assert_allclose(found, 6 - on, atol=1e-5)


@pytest.mark.parametrize("stiff", [False, True])
def test_a_forcing_is_not_taken_for_constant_over_a_round_number_of_periods(stiff):
    w, t = 2 * np.pi, np.array([[30.0], [60], [120], [420]])
    model = Model(Continuous(lambda x: [-0.1 * x[0] + np.cos(w * x[1]), 1], stiff=stiff), Sensor([1, 0], 1))
    found = ExtendedKalmanFilter(model, [0, 0], [1, 0], t0=0).forecast(t).x[..., 0]
    assert_allclose(found, 0.1 * (1 - np.exp(-0.1 * t)) / (0.01 + w * w), atol=1e-4)


@pytest.mark.parametrize("stiff", [False, True])
def test_steps_do_not_outgrow_the_period_of_a_switched_forcing(stiff):
    days = np.array([[7], [12], [30]])
    shift = Continuous(lambda t: [np.where((t % 24 > 8) & (t % 24 < 17), 1, 0)], stiff=stiff)
    found = ExtendedKalmanFilter(Model(shift, Sensor(1, 1)), 0, 1, t0=0).forecast(24 * days).x[..., 0]
    assert_allclose(found, 9 * days, rtol=1e-3)
