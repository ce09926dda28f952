apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: lscache
spec:
  # Never more: behind one Service, a purge would reach only one of them.
  replicas: 1
  serviceName: lscache
  selector:
    matchLabels:
      app.kubernetes.io/name: lscache
  template:
    metadata:
      labels:
        app.kubernetes.io/name: lscache
    spec:
      automountServiceAccountToken: false
      # The Service would add variables that start with LSCACHE_, as the agent's settings do.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch # else each start visits every cached file
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: lscache
          image: lscache
          env:
            - {name: LSCACHE_LISTEN, value: ":9181"}
            - {name: LSCACHE_ADMIN, value: ":9180"}
            - {name: LSCACHE_TOKEN_FILE, value: /etc/lscache/token}
            - {name: LSCACHE_DIR, value: /var/lib/lscache}
            - {name: LSCACHE_MAX_SIZE, value: 6g}
            - {name: LSCACHE_MAX_MEMORY, value: 512m}
          ports:
            - {name: agent, containerPort: 9181}
            - {name: admin, containerPort: 9180}
          # The agent listens once it has loaded its index.
          startupProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 2
            failureThreshold: 150
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 20
            timeoutSeconds: 10
          resources:
            requests: {cpu: 250m, memory: 768Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            readOnlyRootFilesystem: true
          volumeMounts:
            - {name: store, mountPath: /var/lib/lscache}
            - {name: token, mountPath: /etc/lscache, readOnly: true}
      volumes:
        - name: token
          secret:
            secretName: lscache
  volumeClaimTemplates:
    - metadata:
        name: store
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi} # room above LSCACHE_MAX_SIZE
