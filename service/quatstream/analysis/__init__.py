"""Safe step sizes, and learning curves both predicted and simulated. Numba loads only for `simulate`."""

from quatstream.analysis.advice import analyze
from quatstream.analysis.report import Analysis
from quatstream.analysis.simulation import Simulation, simulate

__all__ = ["Analysis", "Simulation", "analyze", "simulate"]
