# Build from the repository's root: docker build -f docker/Dockerfile -t mixedelas .
# The DOLFINx wheel is for x86-64 alone. On another processor Docker then emulates that one.
# hadolint ignore=DL3029
FROM --platform=linux/amd64 debian:13-slim

COPY docker/system-packages.txt docker/requirements.txt /opt/mixedelas/docker/
# Debian keeps only the newest version of a package, so its versions cannot be pinned.
# hadolint ignore=DL3008
RUN apt-get update \
    && xargs -a /opt/mixedelas/docker/system-packages.txt \
        apt-get install -y --no-install-recommends ca-certificates python3-dev python3-venv \
    && rm -rf /var/lib/apt/lists/*

ENV PATH=/opt/venv/bin:$PATH
RUN python3 -m venv /opt/venv \
    && pip install --no-cache-dir -r /opt/mixedelas/docker/requirements.txt

COPY pyproject.toml README.md LICENSE /opt/mixedelas/
COPY dolfinx_mixedelas /opt/mixedelas/dolfinx_mixedelas
COPY demos /opt/mixedelas/demos
COPY meshes /opt/mixedelas/meshes
RUN pip install --no-cache-dir --no-deps --no-build-isolation /opt/mixedelas \
    && useradd --create-home --uid 1000 mixedelas \
    && install -d -o mixedelas /results

# As in ./run. The caches are in /tmp, so that any --user can write them.
ENV OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
ENV MPIR_CVAR_CH4_PROGRESS_THROTTLE=1 MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT=200
ENV XDG_CACHE_HOME=/tmp/cache MPLCONFIGDIR=/tmp/matplotlib
USER 1000
WORKDIR /results
CMD ["mpirun", "-n", "4", "python", "/opt/mixedelas/demos/lshape_adaptive.py"]
