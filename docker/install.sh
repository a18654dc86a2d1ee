#!/bin/sh
# Installs the package, with all that the tests and the benchmark need, into a new environment.
set -eu
python3 -m venv "$1"
"$1/bin/pip" install --no-cache-dir ".[cuda12,dask,ldpc,plot,sinter,test]"
"$1/bin/bpsf" selftest --backend cpu
