# NEVER RUN: no container engine was at hand.
# ./config holds plant.toml, with state_dir = "/var/lib/autotuner", and the TLS files that its [server] names.
# User 10001 must be able to read them.
services:
  autotuner:
    build:
      context: ../..
      dockerfile: deploy/docker/Dockerfile
    image: autotuner
    restart: unless-stopped
    init: true
    # Docker's own 10 s could kill the daemon while it is putting a loop back.
    stop_grace_period: 3m
    ports:
      - "127.0.0.1:8443:8443" # put the address of the operators' network here
    volumes:
      - ./config:/etc/autotuner:ro
      - state:/var/lib/autotuner
      - kernels:/var/cache/autotuner
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true
    mem_limit: 3g
    logging:
      driver: local
      options:
        max-size: 10m
        max-file: "5"

volumes:
  state:
  kernels:
