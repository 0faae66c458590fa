# One server, with its sessions in a volume: docker compose -f docker/compose.yaml up --build
name: quatstream

services:
  server:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    environment:
      QUATSTREAM_API_KEY: ${QUATSTREAM_API_KEY:-}  # If empty, one is generated and kept in /data/api-key.
    ports:
      - "8000:8000"
    volumes:
      - data:/data
    restart: unless-stopped
    stop_grace_period: 30s
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

volumes:
  data:
