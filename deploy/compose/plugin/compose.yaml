# The plugin alone, with nothing to build: a cache in Traefik's memory. docs/guides/docker.md explains this file.
#
# In a copy of this file, set LSCACHE_SOURCE to the folder of traefik-lscache.

services:
  traefik:
    image: traefik:v3.7
    command:
      - --entryPoints.web.address=:80
      - --providers.docker.exposedByDefault=false
      - --experimental.localPlugins.lscache.moduleName=github.com/traefik-lscache/traefik-lscache
    ports:
      - ${HTTP_PORT:-80}:80
    volumes:
      - /var/run/docker.sock:/var/run/docker.sock:ro
      - ${LSCACHE_SOURCE:-../../..}:/plugins-local/src/github.com/traefik-lscache/traefik-lscache:ro
    restart: unless-stopped

  app:
    image: traefik/whoami:v1.11 # your backend
    labels:
      - traefik.enable=true
      - traefik.http.services.app.loadBalancer.server.port=80
      - traefik.http.routers.app.rule=Host(`${SITE_HOST:-localhost}`)
      - traefik.http.routers.app.middlewares=app-cache
      - traefik.http.middlewares.app-cache.plugin.lscache.memory=64m
      # A backend that sends Cache-Control or LiteSpeed headers needs no rule. This one sends neither.
      - traefik.http.middlewares.app-cache.plugin.lscache.rules.0.if=Path(`/`) && !Header(`Cookie`)
      - traefik.http.middlewares.app-cache.plugin.lscache.rules.0.ttl=1m
    restart: unless-stopped
