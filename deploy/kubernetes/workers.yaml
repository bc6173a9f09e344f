# Workers share the leader's jobs through Redis. They need the mappings folder only if a mapping has a transform.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: aftercommit-worker
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: aftercommit, app.kubernetes.io/component: worker }
  template:
    metadata:
      labels: { app.kubernetes.io/name: aftercommit, app.kubernetes.io/component: worker }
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
      containers:
        - name: worker
          image: aftercommit:0.1.0
          args: [worker]
          envFrom:
            - configMapRef: { name: aftercommit }
          env:
            - { name: DATABASE_URL_FILE, value: /etc/aftercommit/secrets/database-url }
            - { name: ELASTICSEARCH_API_KEY_FILE, value: /etc/aftercommit/secrets/elasticsearch-api-key }
            - { name: REDIS_URL_FILE, value: /etc/aftercommit/secrets/redis-url }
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
          readinessProbe:
            httpGet: { path: /readyz, port: aftercommit }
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
      volumes:
        - name: aftercommit-secrets
          secret: { secretName: aftercommit }
        - name: aftercommit-mappings
          configMap: { name: aftercommit-mappings, optional: true }
