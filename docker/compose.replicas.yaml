# nginx, three replicas and Redis: docker compose -f docker/compose.replicas.yaml up --build
name: quatstream-replicas

x-replica: &replica
  build:
    context: ..
    dockerfile: docker/Dockerfile
  environment:
    QUATSTREAM_REDIS: redis://redis:6379
    QUATSTREAM_API_KEY: ${QUATSTREAM_API_KEY:-}  # If empty, the replicas agree on a generated one.
  depends_on:
    redis:
      condition: service_healthy
  restart: unless-stopped
  stop_grace_period: 30s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  nginx:
    image: nginx:1.28-alpine
    ports:
      - "8000:8080"
    volumes:
      - ./nginx.conf:/etc/nginx/nginx.conf:ro
    # nginx looks names up once. With fixed addresses it finds a replica that was recreated, and it
    # can start while one is down.
    extra_hosts:
      - replica-1:${QUATSTREAM_SUBNET:-172.29.80}.11
      - replica-2:${QUATSTREAM_SUBNET:-172.29.80}.12
      - replica-3:${QUATSTREAM_SUBNET:-172.29.80}.13
    ulimits:
      nofile: 65536
    depends_on: [replica-1, replica-2, replica-3]
    restart: unless-stopped
    stop_signal: SIGTERM  # The image's SIGQUIT would wait for every WebSocket to close.

  replica-1:
    <<: *replica
    networks:
      default:
        ipv4_address: ${QUATSTREAM_SUBNET:-172.29.80}.11
      store:

  replica-2:
    <<: *replica
    networks:
      default:
        ipv4_address: ${QUATSTREAM_SUBNET:-172.29.80}.12
      store:

  replica-3:
    <<: *replica
    networks:
      default:
        ipv4_address: ${QUATSTREAM_SUBNET:-172.29.80}.13
      store:

  redis:
    image: redis:7-alpine
    # Every write is on disk before it is answered, and no session is evicted to make room.
    command: [redis-server, --appendonly, "yes", --appendfsync, always, --maxmemory-policy, noeviction]
    volumes:
      - redis:/data
    networks: [store]
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 2s
      start_period: 60s
    restart: unless-stopped

networks:
  default:
    ipam:
      config:
        - subnet: ${QUATSTREAM_SUBNET:-172.29.80}.0/24
          ip_range: ${QUATSTREAM_SUBNET:-172.29.80}.128/25  # Keeps nginx off the fixed addresses.
  store:
    internal: true

volumes:
  redis:
