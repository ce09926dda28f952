# Values for Traefik's Helm chart, with the agent in Traefik's pod. docs/guides/kubernetes.md has the steps.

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
  # With more, set LSCACHE_CLUSTER below. Otherwise a purge reaches only one of them.
  replicas: 1

  initContainers:
    - name: lscache-plugin
      image: &image registry.example.com/lscache:1 # your build of deploy/Dockerfile
      command: [cp, -R, /usr/share/lscache/plugins-local/src, /plugins-local/]
      volumeMounts:
        - {name: lscache-plugin, mountPath: /plugins-local}
      resources:
        requests: {cpu: 10m, memory: 32Mi}
        limits: {memory: 32Mi}
      securityContext: &restricted
        allowPrivilegeEscalation: false
        capabilities: {drop: [ALL]}
        readOnlyRootFilesystem: true

    # A sidecar (Kubernetes 1.29 or later) stops after Traefik, so it takes the purges of the last requests.
    - name: lscache
      image: *image
      restartPolicy: Always
      env:
        - {name: LSCACHE_LISTEN, value: "unix:///run/lscache/agent.sock"}
        - {name: LSCACHE_DIR, value: /var/lib/lscache}
        - {name: LSCACHE_MAX_SIZE, value: 2g}
        - {name: LSCACHE_MAX_MEMORY, value: 128m}
        # - {name: LSCACHE_CLUSTER, value: "redis://redis:6379"}
      volumeMounts:
        - {name: lscache-socket, mountPath: /run/lscache}
        - {name: lscache-store, mountPath: /var/lib/lscache}
      # There is no readiness probe, since Traefik can serve without the agent.
      livenessProbe:
        exec:
          command: [lscache, stats]
        initialDelaySeconds: 60
        periodSeconds: 20
        timeoutSeconds: 10
      resources:
        requests: {cpu: 100m, memory: 256Mi}
        limits: {memory: 512Mi}
      securityContext: *restricted

  additionalVolumes:
    - {name: lscache-plugin, emptyDir: {}}
    - {name: lscache-socket, emptyDir: {}}
    # Past this limit the pod is evicted, so it leaves room above LSCACHE_MAX_SIZE.
    - {name: lscache-store, emptyDir: {sizeLimit: 4Gi}}

additionalVolumeMounts:
  - {name: lscache-socket, mountPath: /run/lscache, readOnly: true}
  - {name: lscache-store, mountPath: /var/lib/lscache, readOnly: true}
