# From the repository's root:  docker build -f deploy/docker/Dockerfile -t tiledunmix:0.3.0 .
FROM python:3.11.11-slim-bookworm

# rasterio's wheel needs libexpat, and Compose makes its TLS key with openssl.
# Debian keeps only the latest security update of each, so they cannot be pinned.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libexpat1 openssl tini \
    && rm -rf /var/lib/apt/lists/*

COPY deploy/docker/requirements.txt /source/requirements.txt
RUN pip install --no-cache-dir --requirement /source/requirements.txt

COPY pyproject.toml README.md LICENSE /source/
COPY tiledunmix /source/tiledunmix
RUN pip install --no-cache-dir --no-deps /source && pip check

# Any user id can run the image: caches go to /tmp.
ENV HOME=/tmp NUMBA_CACHE_DIR=/tmp/numba
USER 1000:1000
WORKDIR /data
ENTRYPOINT ["tini", "--"]
CMD ["tiledunmix", "--help"]
