# Gives each edge a name, and one name for all: tessera.tessera.svc.cluster.local.
apiVersion: v1
kind: Service
metadata:
  name: tessera
  labels: {app: tessera}
spec:
  clusterIP: None
  # A purge must reach, or report, an edge that is not ready: it comes back with its disk.
  publishNotReadyAddresses: true
  selector: {app: tessera}
  ports:
    - {name: http, port: 8080}
    - {name: admin, port: 8081}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: tessera
spec:
  serviceName: tessera
  replicas: 3                     # proxy.yaml and haproxy.cfg name each one.
  podManagementPolicy: Parallel
  minReadySeconds: 10             # HAProxy takes an edge back before the next one stops.
  selector:
    matchLabels: {app: tessera}
  template:
    metadata:
      labels: {app: tessera}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 45     # The drain, its delay, and time to save the index
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: tessera}
      containers:
        - name: tessera
          image: tessera
          env:
            - {name: TESSERA_CONFIG, value: /etc/tessera/tessera.yaml}
          ports:
            - {name: http, containerPort: 8080}
            - {name: admin, containerPort: 8081}
          startupProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
          # storage.memory, limits.buffered and the resize workers, with room to spare.
          resources:
            requests: {cpu: "2", memory: 3Gi}
            limits: {memory: 3Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: cache, mountPath: /var/cache/tessera}
            - {name: config, mountPath: /etc/tessera, readOnly: true}
            - {name: token, mountPath: /secrets, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: config, configMap: {name: tessera}}
        - {name: token, secret: {secretName: tessera-admin}}
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: cache}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 50Gi}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: tessera
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: tessera}
