# Traefik's static configuration: /etc/traefik/traefik.yml. docs/guides/host.md has the steps.
entryPoints:
  web:
    address: ":80"

providers:
  file:
    filename: dynamic.yml

# Traefik looks for the source in plugins-local/src/<moduleName>, below its working directory.
experimental:
  abortOnPluginFailure: true
  localPlugins:
    lscache:
      moduleName: github.com/traefik-lscache/traefik-lscache

# Each line then says whether the request was a hit, and if not, why.
accessLog:
  format: json
  fields:
    headers:
      names:
        Cache-Status: keep
        X-Litespeed-Cache: keep
