# Runs the tests and the benchmark on a GPU. From the top of the checkout:
#   docker build --file docker/Dockerfile --tag bpsf-gpu .
#   docker run --rm --gpus all bpsf-gpu
# The base image has no NVRTC; the cuda12 extra brings it.
ARG BASE=nvidia/cuda:12.6.0-base-ubuntu24.04
FROM ${BASE}

# The base image's release fixes these packages' versions, up to security updates.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends g++ git make python3 python3-dev python3-venv \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 10001 bpsf \
    && install --directory --owner bpsf /home/bpsf/bpsf-gpu

USER 10001
WORKDIR /home/bpsf/bpsf-gpu
COPY --chown=bpsf . .
RUN sh docker/install.sh /home/bpsf/venv
ENV PATH="/home/bpsf/venv/bin:${PATH}"

CMD ["sh", "docker/test-and-time.sh"]
