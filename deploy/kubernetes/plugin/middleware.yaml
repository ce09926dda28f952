apiVersion: traefik.io/v1alpha1
kind: Middleware
metadata:
  name: cache
spec:
  plugin:
    lscache:
      preset: wordpress # leave it out for a backend that is no CMS
      site: example.com # an edit on one host purges both
