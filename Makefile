# `make demo` and `make test` work on a fresh machine: they install what it lacks.

export PATH := $(PATH):$(HOME)/.cargo/bin:$(CURDIR)/target/tools/bin

MORDELL = target/debug/mordell --warehouse target/demo --table-cache target/tables

PYTHON = target/python/bin/python

# Builds the wheel with the given flags, and installs it beside the Python packages of the tests.
install_wheel = rm -rf target/wheels \
	&& $(PYTHON) -m maturin build $(1) --interpreter $(PYTHON) --compression-method stored --out target/wheels \
	&& $(PYTHON) -m pip install --quiet --force-reinstall --no-deps target/wheels/*.whl

.PHONY: demo test test-python lint bench manual

# The main job on the LMFDB's curves. Without PARI's elldata, the load fetches them from ecdata.
demo:
	@scripts/provide cargo cc m4 --try elldata
	cargo build --locked --bin mordell
	$(MORDELL) load lmfdb
	$(MORDELL) -f sql/lmfdb.sql

test:
	@scripts/provide cargo cc m4 script --try elldata gp openssl psql python-clients weed
	cargo test --locked
	@if [ -x $(PYTHON) ]; then $(MAKE) test-python; else echo "skipped: the tests of the Python package"; fi

# The wheel is built in the dev profile, so it shares DataFusion with the other tests.
test-python:
	$(call install_wheel,--profile dev)
	$(PYTHON) -B -m pytest --quiet tests/python

lint:
	@scripts/provide cargo cc m4 actionlint shellcheck python-clients
	cargo fmt --all --check
	cargo clippy --locked --all-targets -- -D warnings
	$(PYTHON) -m ruff check --no-cache benches examples python tests
	MYPYPATH=python $(PYTHON) -m mypy --strict --cache-dir target/mypy python/mordell benches
	actionlint .github/workflows/release.yml
	shellcheck .ci/run scripts/provide sql/builtin/run sql/reproduce/run

# The program beside PARI/GP, and beside PyTorch if MORDELL_PYTHON has it. The release build
# takes up to an hour on 2 cores.
bench:
	@scripts/provide cargo cc m4 gp python-clients
	cargo bench --locked --bench peers --bench first_stage --bench quartics --bench checksums --bench commits
	$(call install_wheel,--release)
	$(PYTHON) benches/python.py

# Writes docs/functions.md from the functions' own entries.
manual:
	MORDELL_WRITE_MANUAL=1 cargo test --locked --test program the_function_reference
