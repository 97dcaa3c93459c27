import numpy as np
import pytest

from gtnep_hpc.operate.nlp import Derivatives, LawTerm, LimitTerm
from gtnep_hpc.physics.flow_limits import Head, PowerLimit
from gtnep_hpc.physics.pipe import PipeLaw, Wall
from gtnep_hpc.solvers.program import Program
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
    program = Program()
    start, end, flow = (program.column(1, 90, 0.5, unit=2.0, origin=20.0) for _ in range(3))
    rows = [program.row([(start, 1.0), (end, -1.0)], 0, 0, unit) for unit in (3.0, 1.0, 5.0)]
    laws = [
        LawTerm(rows[0], flow, -1.7, 0.3, PipeLaw(0.2)),
        LawTerm(rows[1], flow, 1.0, 0.1, PipeLaw(0.1, (Wall(9.0, 1e3, 1e-5),))),
    ]
    power = PowerLimit.of(Head(6e5, 0.115, 1), 1e6, greatest_ratio=9.0)
    limits = [LimitTerm(rows[2], flow, 1.0, 0.0, start, end, power)]
    model, random = Derivatives(program, Scaled(program), laws, limits), np.random.default_rng(seed)
    x, multipliers = random.normal(size=3), np.append(random.normal(size=2), 0.0)

    def jacobian(at):
        return dense((3, 3), model.jacobianstructure(), model.jacobian(at))

    hessian = dense((3, 3), model.hessianstructure(), model.hessian(x, multipliers, 2.0))
    expected = differences(lambda at: 2.0 * model.gradient(at) + multipliers @ jacobian(at), x)
    assert model.gradient(x) == pytest.approx(differences(model.objective, x), abs=1e-6)
    assert jacobian(x) == pytest.approx(differences(model.constraints, x).T, abs=1e-6)
    assert hessian == pytest.approx(np.tril(expected), abs=1e-5)
