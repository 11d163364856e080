# conda env create -f environment.yml && conda activate jsppa
name: jsppa
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.15
  - cloudpickle>=3.0
  - distributed>=2024.8
  - h5netcdf>=1.3
  - h5py>=3.11
  - highspy>=1.11
  - ipykernel>=6.17.1
  - ipython>=7.34
  - ipywidgets>=7.7.1
  - jupyter_client>=7.4.9
  - jupyterlab>=4.2
  - llvmlite>=0.45.1
  - matplotlib>=3.9
  - nbclient>=0.10
  - nbformat>=5.10
  - numba>=0.62.1,<0.69
  - numpy>=2.0
  - pandas>=2.2.2
  - papermill>=2.6
  - pyyaml>=6.0
  - pyzmq>=26.0
  - scikit-learn>=1.5
  - scipy>=1.13
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - xarray>=2025.9
  - pip
  - pip:
      - --editable .
