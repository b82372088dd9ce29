# What clients, or your ingress, connect to.
apiVersion: v1
kind: Service
metadata:
  name: haproxy
  labels: {app: haproxy}
spec:
  selector: {app: haproxy}
  ports:
    - {name: http, port: 80, targetPort: http}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: haproxy
spec:
  replicas: 2
  selector:
    matchLabels: {app: haproxy}
  template:
    metadata:
      labels: {app: haproxy}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 99
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: haproxy
          image: haproxy:2.6
          env:
            - name: NAMESPACE
              valueFrom:
                fieldRef: {fieldPath: metadata.namespace}
            - {name: EDGE1, value: tessera-0.tessera.$(NAMESPACE).svc.cluster.local}
            - {name: EDGE2, value: tessera-1.tessera.$(NAMESPACE).svc.cluster.local}
            - {name: EDGE3, value: tessera-2.tessera.$(NAMESPACE).svc.cluster.local}
            - {name: MONITOR_LISTEN, value: ":8404"}
          ports:
            - {name: http, containerPort: 8080}
            - {name: monitoring, containerPort: 8404}
          livenessProbe:
            httpGet: {path: /healthz, port: monitoring}
          readinessProbe:
            httpGet: {path: /healthz, port: monitoring}
          lifecycle:
            preStop:              # Until the Service has stopped sending clients here.
              exec: {command: [sleep, "5"]}
          resources:
            requests: {cpu: 500m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /usr/local/etc/haproxy, readOnly: true}
      volumes:
        - {name: config, configMap: {name: haproxy}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: haproxy
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: haproxy}
