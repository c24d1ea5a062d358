"""Hashes of the NumPy formulas that the kernel is a copy of: see `mirror.py`.

After a change to a formula and to its copy in the kernel, a test prints the new table.
"""

COPIED = {
    "lrt": "8538e97a7e3fa294",
    "wald": "77a4c84db660657b",
    "rao": "99ce0d12acbd9a88",
    "gradient": "7f387462fd6a1ffb",
    "a_gradient": "ddf09578d1021258",
    "gradient_aligned": "c8da4e6cc17777b0",
    "a_gradient_aligned": "1b80c2b0469e4597",
    "cfar": "d0e69bebb07644b1",
    "glrt": "de1a5984ab47cb7c",
    "p1_rao": "d1ae5e6da23e7295",
    "p2_lrt": "5fa771ec771ef9f6",
    "p3_lrt": "0d57da32cbe6646d",
    "known_noise": "ff6626537beec563",
    "common_noise": "e2b88ae909c99b75",
    "cross_correlation": "5f0d4be780e5a529",
    "canonical": "330fd934961c5f90",
    "cfar_chain": "cf716eb59210d169",
    "Gram": "96e3657ea2f50795",
    "Weighted": "bbb31df97be83206",
    "robust": "d3eca583da5f7f40",
}
