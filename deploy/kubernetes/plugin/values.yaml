# Values for Traefik's Helm chart, with the plugin alone and nothing to build. docs/guides/kubernetes.md has the steps.

experimental:
  abortOnPluginFailure: true
  localPlugins:
    lscache:
      moduleName: github.com/traefik-lscache/traefik-lscache
      type: localPath
      volumeName: lscache-plugin
      mountPath: /plugins-local

providers:
  kubernetesCRD:
    # Keeps the route, and so the cached pages, while a Service has no ready pod.
    allowEmptyServices: true

deployment:
  initContainers:
    # A ConfigMap cannot hold folders, so the source travels as one archive.
    - name: lscache-plugin
      image: docker.io/traefik:v3.7 # any image that has sh and tar
      command:
        - sh
        - -c
        - mkdir -p "$1" && tar -xzf "$0" -C "$1"
        - /lscache-source/plugin.tgz
        - /plugins-local/src/github.com/traefik-lscache/traefik-lscache
      volumeMounts:
        - {name: lscache-source, mountPath: /lscache-source, readOnly: true}
        - {name: lscache-plugin, mountPath: /plugins-local}
      resources:
        requests: {cpu: 10m, memory: 32Mi}
        limits: {memory: 32Mi}
      securityContext:
        allowPrivilegeEscalation: false
        capabilities: {drop: [ALL]}
        readOnlyRootFilesystem: true

  additionalVolumes:
    - {name: lscache-source, configMap: {name: lscache-plugin}}
    - {name: lscache-plugin, emptyDir: {}}
