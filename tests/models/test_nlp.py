import numpy as np
import pytest

from gtnep_hpc.models.nlp import SteadyState
from gtnep_hpc.solvers.scaling import Scaled


def dense(shape, structure, values):
    matrix = np.zeros(shape)
    np.add.at(matrix, structure, values)
    return matrix


def differences(function, x):
    return np.array(
        [(function(x + step) - function(x - step)) / 2e-6 for step in 1e-6 * np.eye(len(x))]
    )


@pytest.mark.parametrize("seed", range(3))
def test_derivatives_match_finite_differences(seed):
    nlp = SteadyState()
    start, end, flow = (nlp.program.column(-9, 9, 0.5, unit=2.0, origin=1.0) for _ in range(3))
    nlp.pipe((start, end), (flow, -1.7, 0.3), 2.0, unit=3.0)
    nlp.pipe((end, start), (flow, 1.0, 0.1), 0.7)
    nlp.ratio(start, end, (1.0, 4.0), nlp.slack())
    model, random = nlp.callbacks(Scaled(nlp.program)), np.random.default_rng(seed)
    x, multipliers = random.normal(size=len(model.lower)), random.normal(size=4)

    def jacobian(at):
        return dense((4, len(x)), model.jacobianstructure(), model.jacobian(at))

    hessian = dense((len(x), len(x)), model.hessianstructure(), model.hessian(x, multipliers, 2.0))
    expected = differences(lambda at: 2.0 * model.gradient(at) + multipliers @ jacobian(at), x)
    assert model.gradient(x) == pytest.approx(differences(model.objective, x), abs=1e-6)
    assert jacobian(x) == pytest.approx(differences(model.constraints, x).T, abs=1e-6)
    assert hessian == pytest.approx(np.tril(expected), abs=1e-6)


@pytest.mark.parametrize(("drop", "expected"), [(0.0, 0.0), (8.0, 2.0), (-8.0, -2.0)])
def test_the_law_is_met_from_a_start_at_zero_flow(drop, expected):
    nlp = SteadyState()
    ends = nlp.program.column(50 + drop, 50 + drop), nlp.program.column(50, 50)
    flow = nlp.program.column(-9, 9)
    _, slacks = nlp.pipe(ends, (flow, 1.0, 0.0), 2.0)
    values, _ = nlp.solve({flow: 0.0}, 60)
    assert values[flow] == pytest.approx(expected, abs=1e-3)
    assert values[slacks].max() < 1e-7
