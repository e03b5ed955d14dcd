"""The five papers' problems, ready to run.

>>> problem = nlkf.problems.reentry()
>>> runs = problem.simulate(tracks=100, seed=0)
>>> result = problem.filter(nlkf.SecondOrderFilter).filter(runs.z, runs.t, sigma=runs.sigma)
"""

from ._bouc_wen import bouc_wen
from ._hamasaki import hamasaki
from ._problem import Problem, Runs
from ._quartic import quartic
from ._reentry import reentry
from ._rocket import rocket

__all__ = ["Problem", "Runs", "bouc_wen", "hamasaki", "quartic", "reentry", "rocket"]
