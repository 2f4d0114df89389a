# From the repository's root:  docker build -f docker/Dockerfile -t hawkes-dist:0.1.0 .
# The base is any Debian or Ubuntu with Python 3.11 or newer. It needs no CUDA: torch's wheels
# bring their own, and NVIDIA's container toolkit mounts the driver.
ARG BASE_IMAGE=debian:12.11-slim
FROM ${BASE_IMAGE}

# Triton compiles a launcher with gcc and Python's headers at run time; health checks use wget.
# Without libibverbs and its providers, NCCL falls back from InfiniBand to TCP.
# Debian removes superseded package versions, so they follow the base image's release.
# hadolint ignore=DL3008
RUN apt-get update \
 && apt-get install --yes --no-install-recommends \
      ca-certificates gcc ibverbs-providers libc6-dev libibverbs1 python3-dev python3-venv \
      tini tzdata wget \
 && rm -rf /var/lib/apt/lists/*

# For a build from local wheels, such as a CPU-only torch.
ARG PIP_FIND_LINKS
ARG PIP_CERT
# The dependencies are gigabytes, so a change to the code leaves their layer alone.
COPY pyproject.toml scripts/constraints.txt /src/
RUN python3 -m venv /opt/venv \
 && python3 -c 'import tomllib; print(*tomllib.load(open("/src/pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' > /src/needs.txt \
 && /opt/venv/bin/pip install --no-cache-dir --constraint /src/constraints.txt --requirement /src/needs.txt

COPY README.md /src/
COPY conf /src/conf
COPY hawkes_dist /src/hawkes_dist
# The links are for login shells, which KubeRay uses and which reset PATH.
RUN /opt/venv/bin/pip install --no-cache-dir --no-deps /src \
 && ln -s /opt/venv/bin/hawkes-dist /opt/venv/bin/ray /usr/local/bin/ \
 && rm -rf /src \
 && useradd --create-home --uid 1000 hawkes \
 && install --directory --owner hawkes --group hawkes /data /runs

# GKE mounts the driver under /usr/local/nvidia, and leaves it to the image to look there.
# Ray's object store would take 30% of the host's memory, however little is shared.
ENV PATH=/opt/venv/bin:$PATH:/usr/local/nvidia/bin \
    LD_LIBRARY_PATH=/usr/local/nvidia/lib64 \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility \
    NUMBA_CACHE_DIR=/home/hawkes/.cache/numba \
    RAY_AUTH_MODE=token \
    RAY_DEFAULT_OBJECT_STORE_MAX_MEMORY_BYTES=4000000000 \
    RAY_USAGE_STATS_ENABLED=0
USER 1000:1000
# So that the default out=, runs/NAME, falls in the /runs volume.
WORKDIR /
ENTRYPOINT ["tini", "--"]
CMD ["hawkes-dist", "--help"]
