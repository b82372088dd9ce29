# kubectl apply -k deploy/kubernetes, after the steps in docs/deploying.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: tessera
resources:
  - ../haproxy
  - edges.yaml
  - proxy.yaml
configMapGenerator:
  - name: tessera
    files: [tessera.yaml]
images:
  - name: tessera
    newName: registry.example/tessera     # Where you pushed the image.
    newTag: 0.1.0
