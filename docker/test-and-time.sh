#!/bin/sh
# Fails without a GPU, rather than skip.
set -eu
bpsf selftest --backend cuda
pytest -n 4 --require-gpu -m "not slow"
bpsf bench --code bb144 --p 0.003 --backend cuda --shots 2e6
