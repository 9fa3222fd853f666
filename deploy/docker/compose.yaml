# A scheduler and workers on one machine. DATA is the folder that holds the input and takes the result:
#
#   export DATA=$PWD/data RUN_AS=$(id -u):$(id -g)
#   docker compose -f deploy/docker/compose.yaml build scheduler
#   docker compose -f deploy/docker/compose.yaml run --rm unmix line.hdr -o out -n 6
#   docker compose -f deploy/docker/compose.yaml down --volumes
name: tiledunmix

# Whoever can reach a Dask scheduler can run code on it, and every user of the host can reach a container.
# So connections need the key in the volume `keys`.
x-common: &common
  image: tiledunmix:0.3.0
  pull_policy: never
  user: ${RUN_AS:-1000:1000}
  volumes:
    - ${DATA:?Set DATA to the folder that holds the input}:/data
    - keys:/keys:ro
  environment:
    DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
    DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /keys/tls.crt
    DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /keys/tls.crt
    DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /keys/tls.key
    DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: /keys/tls.crt
    DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY: /keys/tls.key
    DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: /keys/tls.crt
    DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY: /keys/tls.key

volumes:
  keys:

services:
  keys:
    image: tiledunmix:0.3.0
    pull_policy: never
    user: "0:0"
    network_mode: none
    volumes:
      - keys:/keys
    command:
      - sh
      - -ec
      - |
        test -s /keys/tls.crt || openssl req -x509 -newkey rsa:2048 -nodes -days 3650 -subj /CN=tiledunmix \
            -keyout /keys/tls.key -out /keys/tls.crt
        chown ${RUN_AS:-1000:1000} /keys/tls.key /keys/tls.crt

  scheduler:
    <<: *common
    build:
      context: ../..
      dockerfile: deploy/docker/Dockerfile
    depends_on:
      keys:
        condition: service_completed_successfully
    command: [dask, scheduler, --protocol, tls, --port, "8786", --dashboard-address, ":8787"]
    ports:
      - 127.0.0.1:8787:8787
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8787/health')"]
      interval: 3s
      retries: 20

  worker:
    <<: *common
    command: [dask, worker, "tls://scheduler:8786", --nthreads, "1", --memory-limit, 2GiB, --no-dashboard]
    restart: unless-stopped
    deploy:
      replicas: ${WORKERS:-2}
    depends_on:
      scheduler:
        condition: service_healthy

  unmix:
    <<: *common
    profiles: [run]
    entrypoint: [tini, --, tiledunmix, run, --scheduler, "tls://scheduler:8786"]
    depends_on: [worker]
