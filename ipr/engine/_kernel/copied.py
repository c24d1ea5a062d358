"""Hashes of the NumPy formulas that the kernel is a copy of: see `mirror.py`.

After a change to a formula and to its copy in the kernel, a test prints the new table.
"""

COPIED = {
    "lrt": "ca862fbbbdbf6d42",
    "wald": "ff8982dbb6da946f",
    "rao": "4c8d7df2e1e9ae52",
    "gradient": "7b3b4dc7fed52923",
    "a_gradient": "8ae094c4871790ad",
    "gradient_aligned": "63ab7ed5ce74fdd7",
    "a_gradient_aligned": "ff287364556f0234",
    "cfar": "c99d0573e325ff8c",
    "glrt": "0b43d2919e113d24",
    "p1_rao": "470a03df771ff94d",
    "p2_lrt": "90706f4d1d80b750",
    "p3_lrt": "2bde47655a4ad3c8",
    "known_noise": "4fdc84dbdbf66d40",
    "common_noise": "ebe70d84520204a5",
    "cross_correlation": "47c4fc86b31723d1",
    "canonical": "b4137c76acfca9b0",
    "cfar_chain": "8598c7e2d36818e1",
    "Gram": "2511f06d91ad03a3",
    "Weighted": "c6f15e564608c2ba",
    "robust": "fc03b01f1a9c9115",
}
