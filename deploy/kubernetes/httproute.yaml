# The Gateway API's form of ingressroute.yaml. Apply this and the Middleware in the namespace of your Service.
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  name: site
spec:
  parentRefs:
    - {name: traefik-gateway, namespace: traefik} # the Gateway that Traefik's chart makes
  hostnames: [example.com, www.example.com]
  rules:
    # Purges travel on responses, so the admin pages must pass through the cache too.
    - matches:
        - path: {type: PathPrefix, value: /}
      filters:
        - type: ExtensionRef
          extensionRef: {group: traefik.io, kind: Middleware, name: cache}
      backendRefs:
        - {name: site, port: 80} # your Service
