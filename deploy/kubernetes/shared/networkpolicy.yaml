apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: lscache
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: lscache
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: traefik
      ports:
        - port: 9181
    # Metrics, for a Prometheus in the namespace "monitoring".
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: monitoring
      ports:
        - port: 9180
