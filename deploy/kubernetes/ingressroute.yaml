# Apply this and the Middleware in the namespace of your Service.
apiVersion: traefik.io/v1alpha1
kind: IngressRoute
metadata:
  name: site
spec:
  entryPoints: [web]
  routes:
    # Purges travel on responses, so the admin pages must pass through the cache too.
    - kind: Rule
      match: Host(`example.com`) || Host(`www.example.com`)
      middlewares:
        - name: cache
      services:
        - name: site # your Service
          port: 80
