"""The five papers' problems, ready to run. Each function gives a `Problem`, to try filters on."""

from ._papers import bouc_wen, hamasaki, quartic, reentry, rocket
from ._problem import Problem, Runs

__all__ = ["Problem", "Runs", "bouc_wen", "hamasaki", "quartic", "reentry", "rocket"]
