# One agent for all of Traefik's replicas. docs/guides/kubernetes.md has the steps.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

namespace: traefik # Traefik's own: it reads the Secret, and the NetworkPolicy admits only pods here

resources:
  - statefulset.yaml
  - service.yaml
  - networkpolicy.yaml

images:
  - name: lscache
    newName: registry.example.com/lscache # your build of deploy/Dockerfile
    newTag: "1"

secretGenerator:
  - name: lscache
    files: [token] # openssl rand -hex 32 > token
    options:
      disableNameSuffixHash: true # values.yaml names this Secret
