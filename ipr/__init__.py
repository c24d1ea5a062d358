"""A replication of "Integrated MIMO Passive Radar Target Detection" (Zaimbashi, Greco and Gini)."""

from ipr.detectors import statistics
from ipr.gram import Gram
from ipr.scenario import Scenario
from ipr.scenario_file import load_scenario
from ipr.signals import align, receive
from ipr.theory import cfar_p_value, cfar_threshold, predicted_pd, required_samples, required_snr_db

__version__ = "0.1.0"
