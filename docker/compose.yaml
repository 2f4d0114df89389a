# A Ray head, and a worker node that has every GPU of this machine. See docs/cluster.md.
name: hawkes-dist

x-node: &node
  image: hawkes-dist:0.1.0
  environment:
    RAY_AUTH_MODE: token
    RAY_AUTH_TOKEN_PATH: /run/secrets/ray_token
  secrets: [ray_token]
  volumes:
    - ${HAWKES_DIST_EVENTS:?name the folder of event files}:/data:ro
    - ${HAWKES_DIST_RUNS:?name a folder for runs that user 1000 can write}:/runs
  shm_size: ${HAWKES_DIST_SHM:-8g} # for Ray's object store, and NCCL between GPUs
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
  head:
    <<: *node
    build:
      context: ..
      dockerfile: docker/Dockerfile
    command: ray start --block --head --port=6379 --num-cpus=0 --num-gpus=0 --dashboard-host=0.0.0.0
    ports: ["127.0.0.1:8265:8265"]
    healthcheck:
      test: [CMD, wget, -q, -O-, "http://127.0.0.1:8265/api/gcs_healthz"]
      interval: 10s
      start_period: 60s

  worker:
    <<: *node
    pull_policy: never # the head's build makes the image
    command: ray start --block --address=head:6379
    depends_on:
      head:
        condition: service_healthy
    ulimits:
      memlock: -1 # pinned memory
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: all
              capabilities: [gpu]
    healthcheck:
      test: [CMD, wget, -q, -O-, "http://127.0.0.1:52365/api/local_raylet_healthz"]
      interval: 10s
      start_period: 60s

secrets:
  ray_token:
    file: ${HAWKES_DIST_TOKEN_FILE:?name the file that holds the token}
