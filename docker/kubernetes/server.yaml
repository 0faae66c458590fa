apiVersion: apps/v1
kind: Deployment
metadata:
  name: quatstream
spec:
  replicas: 3
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels: {app.kubernetes.io/name: quatstream, app.kubernetes.io/component: server}
  template:
    metadata:
      labels: {app.kubernetes.io/name: quatstream, app.kubernetes.io/component: server}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # They would set QUATSTREAM_* variables, which the server reads as settings.
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: quatstream, app.kubernetes.io/component: server}
      containers:
        - name: server
          image: quatstream
          args: [serve]
          ports:
            - {name: http, containerPort: 8000}
          env:
            - name: QUATSTREAM_API_KEY
              valueFrom:
                secretKeyRef: {name: quatstream, key: api-key}
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: quatstream, key: redis-password}
            - name: QUATSTREAM_REDIS
              value: redis://:$(REDIS_PASSWORD)@quatstream-redis:6379
            # The image's kernels are read-only. A node with another CPU compiles its own, and keeps them here.
            - name: XDG_CACHE_HOME
              value: /tmp/cache
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          # Not /readyz: a restart does not mend Redis, and would lose the samples that wait for it in memory.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 2
          # Time for the Service to drop this pod, so that the clients that SIGTERM disconnects reach another.
          lifecycle:
            preStop:
              exec:
                command: [sleep, "5"]
          # No CPU limit, as throttling delays every stream. The memory is for max_state_bytes, sockets and uploads.
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 3Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: tmp
          emptyDir: {sizeLimit: 2Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: quatstream
spec:
  selector: {app.kubernetes.io/name: quatstream, app.kubernetes.io/component: server}
  ports:
    - {name: http, port: 8000, targetPort: http}
---
# An address for each pod, ready or not, so that Prometheus still sees the replicas while Redis is down.
apiVersion: v1
kind: Service
metadata:
  name: quatstream-pods
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: quatstream, app.kubernetes.io/component: server}
  ports:
    - {name: http, port: 8000, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: quatstream
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: quatstream, app.kubernetes.io/component: server}
