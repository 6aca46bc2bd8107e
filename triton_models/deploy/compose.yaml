name: iqa

x-image: &image
  image: iqa-triton:0.3.0
  volumes:
    - models:/models
    - plans:/plans
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  repository:
    <<: *image
    build:
      context: ../..
      dockerfile: triton_models/deploy/Dockerfile
    command: [build, /models/repository, --backend=tensorrt, --model=default, --decoders=4]

  triton:
    <<: *image
    pull_policy: never
    depends_on:
      repository:
        condition: service_completed_successfully
    # Every address inside the container; `ports` decides who can reach it from outside.
    command: [serve, --repository=/models/repository, --plan-cache=/plans, --host=0.0.0.0]
    ports:
      - 127.0.0.1:8000:8000
      - 127.0.0.1:8001:8001
      - 127.0.0.1:8002:8002
    healthcheck:
      test: [CMD, iqa-server, health]
      interval: 5s
      timeout: 10s
      retries: 2
      start_period: 20m # for building plans
    shm_size: 6gb # the most that the limits allow, as `iqa-server build` prints it
    init: true
    restart: unless-stopped
    stop_grace_period: 30s
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: 1
              capabilities: [gpu]

volumes:
  models:
  plans:
