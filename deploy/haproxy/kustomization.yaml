# Lets ../kubernetes use haproxy.cfg without a copy of it.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
configMapGenerator:
  - name: haproxy
    files: [haproxy.cfg]
