# rattler-build build --recipe conda/recipe.yaml --channel conda-forge
# A test keeps this in step with pyproject.toml.
# Conda-forge lacks embreex. A job that traces rays against meshes says to get it from pip.
package:
  name: sipo-astra
  version: 0.1.0

source:
  path: ..

build:
  noarch: python
  script: python -m pip install . --no-deps --no-build-isolation
  python:
    entry_points:
      - sipo = sipo_astra.cli.main:main

requirements:
  host:
    - python >=3.11
    - hatchling >=1.27
    - pip
  run:
    - python >=3.11
    - charset-normalizer >=3.4
    - click >=8.1
    - filelock >=3.30
    - h5py >=3.11
    - imageio-ffmpeg >=0.6
    - jinja2 >=3.1
    - lxml >=5
    - mapbox_earcut >=1.0.3
    - matplotlib-base >=3.9
    - numba >=0.61
    - numpy >=2.2
    - openpyxl >=3.1
    - pillow >=11
    - pint >=0.24.4
    - plyfile >=1.1
    - psutil >=6
    - pydantic >=2.10.4
    - rich >=13
    - scikit-image >=0.25
    - scipy >=1.14
    - threadpoolctl >=3.5
    - tifffile >=2024.8
    - tomli-w >=1
    - trimesh >=4.6

tests:
  - script:
      - sipo calibrate --printer opencal -o align
      - sipo slice align/handed.stl --printer opencal --voxel-size 0.5 --angles 120 -o handed

about:
  summary: Patterns for tomographic volumetric printing, with a proof of their quality
