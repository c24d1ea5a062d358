"""Our reading of the paper's words, in numbers.

The paper says "slightly", "comparable" and "far below". The verdicts print each limit beside the measured
figure, so that a reader can apply another.
"""

from ipr import report
from ipr.report.alarms import NEAR_FACTOR

# Algebra
ROUNDING = 1e-8
"""Two formulas are equal if they differ by less than this share."""
EQUIVALENT = 0.999
"""Two tests are equivalent if the rank correlation of their statistics is at least this."""

# Cost, as the power of L with which the time grows. Each limit is halfway to the next whole power.
LINEAR = 1.5
CUBIC = 2.5

# Thresholds
STEADY = 0.05
"""A threshold barely moves if it changes by less than this share."""
STRONGLY = 2
"""A threshold depends strongly on the DNR if it changes by at least this factor."""

# False alarms. The paper plots them over many decades.
NEAR_NOMINAL = NEAR_FACTOR
"""Pfa is at its nominal value if it is within this factor of it."""
EXCESSIVE = 10
"""There are far too many false alarms from this factor on."""
WEAK_DB = -20
"""Multipath is far below the direct path at this level and under."""

# Differences in the SNR that a detector needs, in dB
UNCHANGED_DB = 0.25
COMPARABLE_DB = 0.5
SIGNIFICANT_DB = 1
MUCH_DB = 3

# Ties. Each is about the smallest difference that the paper's own methods could show.
TIE_DB = report.TIE_DB
"""Between two SNRs. The paper has 10,000 trials for each Pd."""
TIE_PFA = 0.1
"""Between two Pfas, as a share of the nominal one. The paper counts about 500 false alarms for each."""
TIE_THRESHOLD = 0.005
"""Between two thresholds, as a share. Table I gives Rao's to three digits."""
TIE_TIME = 0.2
"""Between two run times, as a share. A count of operations, as in Section VI, cannot be finer."""
