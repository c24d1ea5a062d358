"""A replication of "Integrated MIMO Passive Radar Target Detection" (Zaimbashi, Greco and Gini)."""

from ipr.curves import search_snr, snr_for_pd, transition
from ipr.detectors import statistics
from ipr.engine import simulate
from ipr.estimates import fixed_level, probabilities, thresholds
from ipr.gram import Gram
from ipr.rare import ConvergenceWarning, TailEstimate, tail_probability, tail_threshold
from ipr.scenario import Scenario
from ipr.scenario_file import load_scenario
from ipr.signals import align, receive
from ipr.theory import cfar_p_value, cfar_threshold, predicted_pd, required_samples, required_snr_db

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "Gram",
    "Scenario",
    "TailEstimate",
    "align",
    "cfar_p_value",
    "cfar_threshold",
    "fixed_level",
    "load_scenario",
    "predicted_pd",
    "probabilities",
    "receive",
    "required_samples",
    "required_snr_db",
    "search_snr",
    "simulate",
    "snr_for_pd",
    "statistics",
    "tail_probability",
    "tail_threshold",
    "thresholds",
    "transition",
]
