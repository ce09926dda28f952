# Traefik's dynamic configuration: /etc/traefik/dynamic.yml. Changes apply without a restart.
http:
  routers:
    site:
      rule: Host(`example.com`) || Host(`www.example.com`)
      # Purges travel on responses, so the admin pages must pass through the cache too.
      middlewares: [cache]
      service: site

  middlewares:
    cache:
      plugin:
        lscache:
          agent: unix:///run/lscache/agent.sock # without this line, the cache is in memory only
          preset: wordpress # leave it out for a backend that is no CMS
          site: example.com # an edit on one host purges both

  services:
    site:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:8080
