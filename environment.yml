# For a workstation with an NVIDIA card. From the checkout:
#   conda env create -f environment.yml && conda activate sipo-astra && sipo doctor
# For a GTX 900 or 1000 card, which CUDA 13 drops, add cuda-version=12 below.
# A test keeps this list in step with pyproject.toml.
name: sipo-astra
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - astra-toolbox=2.5.0
  - cupy>=14
  - charset-normalizer>=3.4
  - click>=8.1
  - filelock>=3.30
  - h5py>=3.11
  - imageio-ffmpeg>=0.6
  - jinja2>=3.1
  - lxml>=5
  - mapbox_earcut>=1.0.3
  - matplotlib-base>=3.9
  - numba>=0.61
  - numpy>=2.2
  - openpyxl>=3.1
  - pillow>=11
  - pint>=0.24.4
  - plyfile>=1.1
  - psutil>=6
  - pydantic>=2.10.4
  - rich>=13
  - scikit-image>=0.25
  - scipy>=1.14
  - threadpoolctl>=3.5
  - tifffile>=2024.8
  - tomli-w>=1
  - trimesh>=4.6
  - flask>=3.1
  - mpi4py>=4.1
  - pytest
  - pytest-xdist
  - pyyaml
  - pip
  - pip:
      - --editable .  # and with it embreex, which conda-forge lacks
