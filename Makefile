# Each target installs the Debian packages that it lacks, and says so.

DIR ?= data
LISTEN ?= 127.0.0.1:8318
PROFILE ?= release
TARGET := $(or $(CARGO_TARGET_DIR),target)
BINARY := $(TARGET)/$(subst dev,debug,$(PROFILE))/pgp-notary
FUZZ_SECONDS ?= 600
# Version 0.1.0.
RELEASED ?= 54355fa
INTEROP := $(TARGET)/interop
TESTS := cargo test --locked --workspace --all-targets

.PHONY: run build install test test-build test-corpus interop compat package lint soak fuzz api-fuzz bench deb

run: build
	@test -e $(DIR)/store.json || $(BINARY) init --dir $(DIR) --origin localhost/notary
	@exec $(BINARY) serve --dir $(DIR) --listen $(LISTEN)

build:
	@deploy/packages build
	cargo build --locked --profile $(PROFILE) --package pgp-notary

install:
	@deploy/packages build
	cargo install --locked --path notary

test: test-build
	$(TESTS) -- --test-threads 4
	cargo test --locked --workspace --doc

test-build: node_modules/.package-lock.json
	@deploy/packages build card test
	cargo build --locked --workspace --all-targets

# PGP_NOTARY_CORPUS names a folder of signatures and proofs that others made, and
# PGP_NOTARY_SAMPLES one that has their tokens in rfc3161/.
test-corpus: test-build
	$(TESTS) corpus:: -- --ignored

interop: test-build $(INTEROP)/python/installed $(INTEROP)/node_modules/.package-lock.json
	$(TESTS) interop:: -- --ignored --test-threads 4

# RELEASED_BINARY names a ready-made binary of the commit RELEASED.
compat: test-build
	tests/compat $(RELEASED)

# Packs the client with the libraries that it uses, and builds each from its package.
package:
	@deploy/packages build
	cargo package --locked --package tsa-core --package pgp-notary-api --package pgp-notary-files \
		--package pgp-notary-client

lint: node_modules/.package-lock.json $(TARGET)/ruff/bin/ruff
	@deploy/packages build lint
	cargo fmt --all --check
	rustfmt --check --edition 2024 tests/fuzz/fuzz_targets/*.rs
	cargo clippy --locked --workspace --all-targets -- -D warnings
	cargo clippy --locked --package pgp-notary --no-default-features -- -D warnings
	cd tests/fuzz && cp ../../Cargo.lock . && cargo clippy --target-dir $(abspath $(TARGET)) -- -D warnings
	shellcheck .ci/run tests/with-card tests/with-tpm tests/api-fuzz tests/compat tests/lint-recipes \
		deploy/packages deploy/debian/build deploy/debian/p*
	npx eslint
	npx tsc --checkJs
	test -z "$$(gofmt -l tests/oracles)"
	$(TARGET)/ruff/bin/ruff check --no-cache tests/oracles
	tests/lint-recipes $(TARGET)/ruff/bin/ruff

# KILLS is the number of kills, and SEED picks their moments.
soak: test-build
	$(TESTS) soak -- --ignored --nocapture

fuzz:
	@deploy/packages build
	command -v cargo-fuzz || cargo install --locked cargo-fuzz
	cp Cargo.lock tests/fuzz
	mkdir -p tests/fuzz/corpus
	set -e; for target in input certificate log checksums request token; do \
		cargo fuzz run --fuzz-dir tests/fuzz --sanitizer none --debug-assertions $$target \
			$$(mkdir -p tests/fuzz/corpus/$$target; echo tests/fuzz/corpus/$$target) tests/vectors tests/verdicts \
			-- -max_total_time=$(FUZZ_SECONDS) -max_len=8192; \
	done

api-fuzz: build
	tests/api-fuzz $(BINARY)

# ROWS picks parts: see tests/src/bin/bench. The part `peer` needs PEER, the URL of an RFC 3161 server
# on loopback with a P-256 key, or PEER_RSA, that of one with an RSA-3072 key. The part `baseline`
# needs BASELINE, another release build of pgp-notary. Both take ROUNDS.
bench:
	@deploy/packages build card bench
	cargo build --locked --release --workspace
	$(TARGET)/release/bench $(if $(PEER),--peer $(PEER)) $(if $(PEER_RSA),--peer-rsa $(PEER_RSA)) \
		$(if $(BASELINE),--baseline $(BASELINE)) $(if $(ROUNDS),--rounds $(ROUNDS)) $(ROWS)

deb: build
	@deploy/packages deb
	deploy/debian/build $(BINARY) $(TARGET)

node_modules/.package-lock.json: package-lock.json
	@deploy/packages lint
	npm ci

$(INTEROP)/python/installed: tests/interop/requirements.txt
	@deploy/packages interop
	python3 -m venv --clear $(@D)
	$(@D)/bin/pip install --quiet --no-deps --only-binary :all: --requirement $<
	$(@D)/bin/pip check
	touch $@

$(INTEROP)/node_modules/.package-lock.json: tests/interop/package.json tests/interop/package-lock.json
	@deploy/packages interop
	mkdir -p $(INTEROP)
	cp $^ tests/interop/.npmrc $(INTEROP)
	cd $(INTEROP) && npm ci --ignore-scripts

$(TARGET)/ruff/bin/ruff:
	@deploy/packages lint
	python3 -m venv $(TARGET)/ruff
	$(TARGET)/ruff/bin/pip install --quiet 'ruff==0.14.*'
