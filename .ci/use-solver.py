"""Uses an installed qpgym that has only NumPy and SciPy beside it. It leaves lasso.qps behind."""

import qpgym
from qpgym import problems

qp = problems.generate("lasso")
problems.save(qp, "lasso.qps")
assert qpgym.solve(problems.load("lasso.qps")).status == "solved"
assert (qpgym.solve_batch([qp, qp]).status == "solved").all()
assert qpgym.solve(problems.generate("random_qp", size=1000)).status == "solved"
x = qpgym.solve([[4, 1], [1, 2]], [1, 1], [[1, 1]], [1], [1]).x
assert abs(x - [0.25, 0.75]).max() < 1e-5, x
