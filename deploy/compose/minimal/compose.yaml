# The cache in front of any backend. docs/guides/docker.md explains this file.
#
#   docker compose up -d
#   curl -i http://localhost/    # twice
#
# In a copy of this file, set LSCACHE_SOURCE to the path or git URL of traefik-lscache.

services:
  traefik:
    build: # the official image, plus the plugin's source
      context: ${LSCACHE_SOURCE:-../../..}
      dockerfile: deploy/Dockerfile
      target: traefik
    command:
      - --entryPoints.web.address=:80
      - --providers.docker.exposedByDefault=false
      - --experimental.localPlugins.lscache.moduleName=github.com/traefik-lscache/traefik-lscache
      - --experimental.abortOnPluginFailure=true
      - --accessLog.format=json
      - --accessLog.fields.headers.names.Cache-Status=keep
    # The router and the middleware are defined here, and not on the backend. Traefik reads that container's
    # labels even when it is stopped, so after an edit it would see two definitions, drop both, and answer 404.
    labels:
      - traefik.enable=true
      - traefik.http.routers.app.rule=Host(`${SITE_HOST:-localhost}`)
      - traefik.http.routers.app.service=app
      - traefik.http.routers.app.middlewares=app-cache
      - traefik.http.middlewares.app-cache.plugin.lscache.agent=unix:///run/lscache/agent.sock
      - traefik.http.middlewares.app-cache.plugin.lscache.storeDir=/var/lib/lscache
      # A backend that sends Cache-Control or LiteSpeed headers needs no rules. These are for one that sends neither.
      - traefik.http.middlewares.app-cache.plugin.lscache.rules.0.name=assets
      - traefik.http.middlewares.app-cache.plugin.lscache.rules.0.if=PathPrefix(`/assets/`)
      - traefik.http.middlewares.app-cache.plugin.lscache.rules.0.ttl=1d
      - traefik.http.middlewares.app-cache.plugin.lscache.rules.1.name=home
      - traefik.http.middlewares.app-cache.plugin.lscache.rules.1.if=Path(`/`) && !Header(`Cookie`)
      - traefik.http.middlewares.app-cache.plugin.lscache.rules.1.ttl=1m
    ports:
      - ${HTTP_PORT:-80}:80
    volumes:
      - /var/run/docker.sock:/var/run/docker.sock:ro
      - lscache-socket:/run/lscache:ro
      - lscache-store:/var/lib/lscache:ro
    depends_on: [lscache]
    restart: unless-stopped

  lscache:
    build:
      context: ${LSCACHE_SOURCE:-../../..}
      dockerfile: deploy/Dockerfile
      target: agent
    environment:
      LSCACHE_MAX_SIZE: 1g
    volumes:
      - lscache-socket:/run/lscache
      - lscache-store:/var/lib/lscache
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped

  app:
    image: traefik/whoami:v1.11 # your backend
    labels:
      - traefik.enable=true
      # Keeps the service, and so the cached pages, while this container is stopped.
      - traefik.docker.allowNonRunning=true
      - traefik.http.services.app.loadBalancer.server.port=80
    restart: unless-stopped

volumes:
  lscache-socket:
  lscache-store:
