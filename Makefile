PYTHON ?= python3
BIN := .venv/bin
STUDY := data/ttest.parquet --estimate est --se se --df df --p-value p --true delta \
	--method method --ref pooled --by delta,n,sd --rep rep

.PHONY: demo test lint bench gallery

demo: .venv/installed
	mkdir -p demo
	$(BIN)/simperf summarize $(STUDY) --measures bias,rel_error,coverage,rejection_rate --mark
	$(BIN)/simperf summarize $(STUDY) -o demo/summary.parquet
	$(BIN)/simperf report $(STUDY) --title "The pooled t-test against Welch's" -o demo/report.html

test: .venv/installed
	$(BIN)/pytest -n 2

lint: .venv/installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

bench: .venv/installed
	$(BIN)/python -m benchmarks $(PARTS)

# Runs the gallery's examples, which save the pictures in docs/images.
gallery: .venv/installed
	sed -n '/^```python/,/^```/{/^```/!p;}' docs/gallery.md | $(BIN)/python

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
