# Each target installs the Debian or Ubuntu packages that it needs and that are missing.
.PHONY: test demo lint bench soak fuzz deb test-deploy

# `make test ARGS=groups` passes ARGS to cargo test.
test:
	tests/lab/install build
	tests/suites/install
	tests/lab/machine unpack
	tests/lab/run cargo test --locked $(ARGS)

demo:
	tests/lab/install build
	cargo build --locked
	tests/lab/demo "$${CARGO_TARGET_DIR:-target}/debug/scim2ldap"

lint:
	tests/lab/install build lint
	tests/lab/lint

# docs/performance.md lists the options, such as `make bench USERS=100000 JOBS=walk`.
bench soak:
	tests/lab/install build
	tests/bench/run $@

# `make fuzz ARGS="filter dn" FUZZ_SECONDS=60` chooses the targets and the time for each.
fuzz:
	tests/lab/install build
	tests/fuzz/run $(ARGS)

# These two build the gateway, unless BINARY names one that is built already.
deb:
	tests/lab/install build
	$(if $(BINARY),,cargo build --release --locked)
	deploy/debian/build "$(or $(BINARY),$${CARGO_TARGET_DIR:-target}/release/scim2ldap)" dist

test-deploy:
	tests/lab/install build
	$(if $(BINARY),,cargo build --locked)
	tests/deploy/run "$(or $(BINARY),$${CARGO_TARGET_DIR:-target}/debug/scim2ldap)"
