"""The joint search of several links, in position and velocity.

`file` reads a network's description, and `detection.detect_network` searches it. `planning` sizes the search of a
`region`, and `references` puts the recordings on one time line. For each interval, `search` has `surfaces` make
each `link_surface`, `joint_map` add them up, `fusion` pick the targets, `surroundings` rule out those that
lie outside the region, and `rejection` account for the other peaks.
`tables` and `notes` report the outcome. Numba is loaded only when a search is run.
"""
