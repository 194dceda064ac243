PYTHON ?= python3
BIN := .venv/bin
STUDY := data/ttest.parquet --estimate est --se se --df df --p-value p --true delta \
	--method method --ref pooled --by delta,n,sd --rep rep

.PHONY: demo test lint docs bench gallery

demo: .venv/with-report
	mkdir -p demo
	$(BIN)/simperf summarize $(STUDY) --measures bias,rel_error,coverage,rejection_rate --mark
	$(BIN)/simperf summarize $(STUDY) -o demo/summary.parquet
	$(BIN)/simperf report $(STUDY) --title "The pooled t-test against Welch's" -o demo/report.html

test: .venv/with-dev
	$(BIN)/pytest -n 2

lint: .venv/with-dev node_modules/.package-lock.json
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	node_modules/.bin/biome check --error-on-warnings

# Builds the manual and the API reference into site/.
docs: .venv/with-dev
	$(BIN)/mkdocs build

bench: .venv/with-dev
	$(BIN)/python -m benchmarks $(PARTS)

# Runs the gallery's examples and opens a report in Chromium, to save the pictures in docs/images.
gallery: .venv/with-dev
	sed -n '/^```python/,/^```/{/^```/!p;}' docs/gallery.md | $(BIN)/python
	$(BIN)/python -m docs._site.report_picture

# Each of these files marks an extra as installed, so that the demo does not wait for the test tools.
.venv/with-report .venv/with-dev: .venv/with-%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@

# Only the linter of the report's JavaScript needs Node.
node_modules/.package-lock.json: package-lock.json
	npm ci --silent
