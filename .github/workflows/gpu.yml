# No pull_request trigger: code from a fork must never reach the self-hosted runner.
name: GPU

on:
  push:
    branches: [main]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  gpu:
    runs-on: [self-hosted, gpu]
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - run: docker build --file docker/Dockerfile --tag bpsf-gpu .
      - run: docker run --rm --gpus all bpsf-gpu
