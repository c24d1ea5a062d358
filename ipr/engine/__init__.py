"""The Monte Carlo engine. docs/engine.md explains its method. In the order of a call:

sweep, sources      read a scenario, a source and a sweep as a list of settings
simulation, tails   keep every statistic, or only the largest; `counts` keeps how many pass a level
memory              remembers recent tails and counts
block               cuts the trials into blocks, each with its own random numbers
_parallel           runs the blocks on threads or on a cluster
sampled             makes a block's trials from samples, for a source or a detector that needs them
wishart             otherwise draws their Gram matrices directly
evaluator           runs the detectors on those draws
calling             calls a detector, and checks that it depends on one trial alone
_kernel             is a compiled copy of the draws and of the built-in detectors

And around it:

registry            finds detectors by name
identity            recognises a user's function by its values
edits               follows an edit of a built-in formula
columns             writes a setting into a table, and compares two settings
threshold_tables    finds the function behind a threshold, and the points that it fits
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
