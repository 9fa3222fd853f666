# A scheduler and workers on one machine. DATA is the folder that holds the input and takes the result:
#
#   export DATA=$PWD/data RUN_AS=$(id -u):$(id -g)
#   docker compose -f deploy/docker/compose.yaml build scheduler
#   docker compose -f deploy/docker/compose.yaml run --rm unmix line.hdr -o out -n 6
#   docker compose -f deploy/docker/compose.yaml down
name: tiledunmix

x-common: &common
  image: tiledunmix:0.1.0
  pull_policy: never
  user: ${RUN_AS:-1000:1000}
  volumes:
    - ${DATA:?Set DATA to the folder that holds the input}:/data

services:
  scheduler:
    <<: *common
    build:
      context: ../..
      dockerfile: deploy/docker/Dockerfile
    command: [dask, scheduler, --port, "8786", --dashboard-address, ":8787"]
    ports:
      - 127.0.0.1:8787:8787
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8787/health')"]
      interval: 3s
      retries: 20

  worker:
    <<: *common
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --memory-limit, 2GiB, --no-dashboard]
    restart: unless-stopped
    deploy:
      replicas: ${WORKERS:-2}
    depends_on:
      scheduler:
        condition: service_healthy

  unmix:
    <<: *common
    profiles: [run]
    entrypoint: [tini, --, tiledunmix, run, --scheduler, "tcp://scheduler:8786"]
    depends_on: [worker]
