# Two copies of `run`: one leads, and the other takes over when it dies.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: aftercommit
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: aftercommit, app.kubernetes.io/component: run }
  template:
    metadata:
      labels: { app.kubernetes.io/name: aftercommit, app.kubernetes.io/component: run }
      annotations:
        prometheus.io/scrape: 'true'
        prometheus.io/port: '9464'
        prometheus.io/path: /metrics
    spec:
      # SIGTERM drains within 20 seconds.
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      # Kubernetes would otherwise set AFTERCOMMIT_PORT to the address of a Service named aftercommit.
      enableServiceLinks: false
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: aftercommit, app.kubernetes.io/component: run }
      containers:
        - name: aftercommit
          image: aftercommit:0.1.0
          args: [run]
          envFrom:
            - configMapRef: { name: aftercommit }
          env:
            - { name: DATABASE_URL_FILE, value: /etc/aftercommit/secrets/database-url }
            - { name: ELASTICSEARCH_API_KEY_FILE, value: /etc/aftercommit/secrets/elasticsearch-api-key }
            - { name: REDIS_URL_FILE, value: /etc/aftercommit/secrets/redis-url }
            - { name: AFTERCOMMIT_TOKEN_FILE, value: /etc/aftercommit/secrets/token }
          ports:
            - { name: aftercommit, containerPort: 9464 }
          startupProbe:
            httpGet: { path: /healthz, port: aftercommit }
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: aftercommit }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          # Not /readyz: during a load or an outage, the Service must still answer /wait and /events.
          readinessProbe:
            httpGet: { path: /healthz, port: aftercommit }
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: { cpu: 250m, memory: 256Mi }
            limits: { memory: 512Mi }
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
          volumeMounts:
            - { name: aftercommit-secrets, mountPath: /etc/aftercommit/secrets, readOnly: true }
            - { name: aftercommit-mappings, mountPath: /etc/aftercommit/mappings, readOnly: true }
            - { name: aftercommit-tmp, mountPath: /tmp }
      volumes:
        - name: aftercommit-tmp
          emptyDir: { sizeLimit: 512Mi }
        - name: aftercommit-secrets
          secret: { secretName: aftercommit }
        - name: aftercommit-mappings
          configMap: { name: aftercommit-mappings }
---
apiVersion: v1
kind: Service
metadata:
  name: aftercommit
spec:
  selector: { app.kubernetes.io/name: aftercommit, app.kubernetes.io/component: run }
  ports:
    - { name: http, port: 9464, targetPort: aftercommit }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: aftercommit
spec:
  maxUnavailable: 1
  # Pods that cannot start must not block a node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { app.kubernetes.io/name: aftercommit, app.kubernetes.io/component: run }
