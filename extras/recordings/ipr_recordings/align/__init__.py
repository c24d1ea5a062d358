"""Step 2: find the direct path, and track the offset between the channels along the recording.

`tracking.align` is the way in. It finds the strongest stationary path with `correlation`, tells it from its
`repeats`, and watches for dropped samples with `change_points`. It then measures the channels' `spectra`, fits
them with `multipath`, and lets `direct_path` choose the earliest clear path. `swap` looks for signs that the
channels are the wrong way round, `frequency` measures a tuning error. `refusals` stops a search whose
ranges would be wrong, and `notes` words the warnings.
"""
