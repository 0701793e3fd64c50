# For conda or mamba. The pins are those of requirements.txt.
name: aidp
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      - -r requirements.txt
      - -e .
