# Every target installs what it needs. .venv has the newest libraries, and .venv-qgis has QGIS's.
PYTHON ?= python3
QGIS_PYTHON ?= /usr/bin/python3
BIN := .venv/bin
QGIS_PACKAGES := qgis python3-qgis qgis-providers python3-rasterio python3-xarray python3-scipy \
	python3-matplotlib python3-jinja2 python3-distributed python3-venv libopenblas0-pthread \
	gdal-bin chromium python3-h5py python3-openpyxl python3-pip xvfb xauth xdotool

OLDEST_PYTHON ?= python3.9
OLDEST := 'numpy==1.20.*' 'scipy==1.5.*' 'rasterio==1.2.*' 'xarray==0.19.*' 'pandas<1.4' 'h5py<3.3' \
	'matplotlib==3.3.*' 'jinja2==2.11.*' 'markupsafe<2.1' 'pyogrio==0.7.*' 'setuptools<70'

.PHONY: demo test test-newest test-qgis test-current-qgis test-windows test-oldest lint plugin reference accuracy ground plots bench paper

demo: .venv/installed
	$(BIN)/rrlbs demo --output build/demo --overwrite

test: lint
	-sh tools/install_packages.sh $(QGIS_PACKAGES)
	if $(QGIS_PYTHON) -c 'import qgis.core, rasterio, xarray' 2>/dev/null; then \
		$(MAKE) -j2 --output-sync test-newest test-qgis; \
	else \
		echo 'QGIS is not installed here. Running the other tests.' && $(BIN)/python -m pytest; \
	fi

test-newest: .venv/installed-dev
	$(BIN)/python -m pytest -m 'not qgis'

test-qgis: .venv-qgis/installed
	.venv-qgis/bin/python -m pytest -m 'not newest_only'

test-current-qgis:
	sh tools/current_qgis.sh

test-windows:
	PYTHON='$(PYTHON)' sh tools/windows.sh

# The libraries of QGIS for macOS.
test-oldest:
	$(OLDEST_PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/python -m pip install -q --prefer-binary $(OLDEST) -e '.[test]'
	.venv-oldest/bin/python -m pytest -m 'not qgis and not newest_only'

# mypy and import-linter name the package after its folder, and the checkout may have any name.
lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p .venv/source && ln -sfn ../.. .venv/source/rrlbs
	cd .venv/source && ../bin/mypy --config-file rrlbs/pyproject.toml rrlbs
	cd .venv/source && ../bin/lint-imports --no-cache --no-logo rrlbs/pyproject.toml
	$(BIN)/bandit -q -r __init__.py core processing_provider rrlbs_plugin

plugin:
	$(PYTHON) tools/build_plugin.py dist/rrlbs.zip

reference: .venv/installed
	$(BIN)/python tools/reference.py > docs/reference.md

accuracy: .venv/installed
	$(BIN)/python benchmarks/accuracy.py

ground: .venv/installed
	$(BIN)/python benchmarks/ground.py
	$(BIN)/python benchmarks/cover_parts.py

plots: .venv/installed
	$(BIN)/python benchmarks/plots.py

bench: .venv/installed
	-sh tools/install_packages.sh otb-bin
	$(BIN)/python -m pip install -q -e '.[bench]'
	$(BIN)/python benchmarks/speed.py

paper: .venv/installed
	$(BIN)/python benchmarks/paper.py

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv || { sh tools/install_packages.sh python3-venv && $(PYTHON) -m venv .venv; }
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/python -m pip install -q -e '.[dask,test,ecosystem,lint]'
	touch $@

# No dependencies: pip must not put newer libraries in front of QGIS's own.
.venv-qgis/installed: pyproject.toml
	$(QGIS_PYTHON) -m venv --system-site-packages .venv-qgis
	.venv-qgis/bin/python -m pip install -q pytest hypothesis
	.venv-qgis/bin/python -m pip install -q --no-deps -e . "earthlib>=1.1,<2; python_version >= '3.11'"
	touch $@
