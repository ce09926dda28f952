# This belongs in the site's namespace, so kustomization.yaml does not list it.
apiVersion: traefik.io/v1alpha1
kind: Middleware
metadata:
  name: cache
spec:
  plugin:
    lscache:
      agent: lscache.traefik.svc:9181
      agentTokenEnv: LSCACHE_AGENT_TOKEN # set in values.yaml
      preset: wordpress # leave it out for a backend that is no CMS
      site: example.com # an edit on one host purges both
