# WordPress behind the cache. docs/guides/docker.md explains this file.
#
#   printf 'SITE_HOST=blog.example.com\nDB_PASSWORD=%s\n' "$(openssl rand -hex 16)" > .env
#   docker compose up -d
#
# Then open the site, install WordPress, and add its LiteSpeed Cache plugin.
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
      - traefik.http.routers.wordpress.rule=Host(`${SITE_HOST}`)
      - traefik.http.routers.wordpress.service=wordpress
      - traefik.http.routers.wordpress.middlewares=wordpress-cache
      - traefik.http.middlewares.wordpress-cache.plugin.lscache.agent=unix:///run/lscache/agent.sock
      - traefik.http.middlewares.wordpress-cache.plugin.lscache.storeDir=/var/lib/lscache
      - traefik.http.middlewares.wordpress-cache.plugin.lscache.preset=wordpress
      - traefik.http.middlewares.wordpress-cache.plugin.lscache.site=${SITE_HOST}
    ports:
      - ${HTTP_PORT:-80}:80
    volumes:
      - /var/run/docker.sock:/var/run/docker.sock:ro
      - lscache-socket:/run/lscache:ro
      - lscache-store:/var/lib/lscache:ro
    networks:
      default:
        # WordPress calls itself by this name, as for cron, and the purges in those replies must pass the cache.
        aliases: ["${SITE_HOST:?set SITE_HOST to the host name of the site}"]
    depends_on: [lscache]
    restart: unless-stopped

  lscache:
    build:
      context: ${LSCACHE_SOURCE:-../../..}
      dockerfile: deploy/Dockerfile
      target: agent
    environment:
      LSCACHE_MAX_SIZE: 5g
    volumes:
      - lscache-socket:/run/lscache
      - lscache-store:/var/lib/lscache
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped

  wordpress:
    image: wordpress:apache
    environment:
      WORDPRESS_DB_HOST: db
      WORDPRESS_DB_NAME: wordpress
      WORDPRESS_DB_USER: wordpress
      WORDPRESS_DB_PASSWORD: ${DB_PASSWORD:?set DB_PASSWORD to a new password for the database}
    labels:
      - traefik.enable=true
      # Keeps the service, and so the cached pages, while this container is stopped.
      - traefik.docker.allowNonRunning=true
      - traefik.http.services.wordpress.loadBalancer.server.port=80
    volumes:
      - wordpress:/var/www/html
    depends_on:
      db:
        condition: service_healthy
    restart: unless-stopped

  db:
    image: mariadb:11.8
    environment:
      MARIADB_DATABASE: wordpress
      MARIADB_USER: wordpress
      MARIADB_PASSWORD: ${DB_PASSWORD}
      MARIADB_RANDOM_ROOT_PASSWORD: "1"
    healthcheck:
      test: [CMD, healthcheck.sh, --connect, --innodb_initialized]
      interval: 3s
      start_period: 2m
    volumes:
      - db:/var/lib/mysql
    restart: unless-stopped

volumes:
  lscache-socket:
  lscache-store:
  wordpress:
  db:
