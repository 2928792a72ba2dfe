# conda env create -f environment.yml && conda activate kaspe && snakemake --cores 2
name: kaspe
channels: [conda-forge, nodefaults]
dependencies:
  - python=3.11
  - pip
  - pip:
      - --constraint=constraints.txt
      - --editable=.
