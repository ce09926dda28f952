# Values for Traefik's Helm chart, with one agent for all replicas. docs/guides/kubernetes.md has the steps.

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
  replicas: 2

  initContainers:
    - name: lscache-plugin
      image: registry.example.com/lscache:1 # your build of deploy/Dockerfile
      command: [cp, -R, /usr/share/lscache/plugins-local/src, /plugins-local/]
      volumeMounts:
        - {name: lscache-plugin, mountPath: /plugins-local}
      resources:
        requests: {cpu: 10m, memory: 32Mi}
        limits: {memory: 32Mi}
      securityContext:
        allowPrivilegeEscalation: false
        capabilities: {drop: [ALL]}
        readOnlyRootFilesystem: true

  additionalVolumes:
    - {name: lscache-plugin, emptyDir: {}}

env:
  - name: LSCACHE_AGENT_TOKEN
    valueFrom:
      secretKeyRef: {name: lscache, key: token}
