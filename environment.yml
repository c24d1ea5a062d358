# conda env create -f environment.yml
# The versions are pinned once, in requirements.txt.
name: ipr
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.txt
      - -e .
