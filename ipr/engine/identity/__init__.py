"""Telling a user's detectors and sources apart by what they compute.

`fingerprints` summarises a function's values on the `trials` of its scenario, and `fixed_draws` reads the fingerprints
that version 0.1.0 stored. `code` finds a function's text, and a later definition of it.
"""

from ipr.engine.edits import built_in_name
from ipr.engine.identity.code import code_of, refuse_outdated
from ipr.engine.identity.fingerprints import (
    UNREPEATABLE,
    detector_digest,
    has_fingerprint,
    is_fingerprint,
    is_own,
    of_detector,
    source_digest,
)
from ipr.engine.identity.trials import Run

__all__ = [
    "UNREPEATABLE",
    "Run",
    "built_in_name",
    "code_of",
    "detector_digest",
    "has_fingerprint",
    "is_fingerprint",
    "is_own",
    "of_detector",
    "refuse_outdated",
    "source_digest",
]
