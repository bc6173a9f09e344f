# aftercommit beside your application, with no Redis. One pod's copy leads and the others stand by; all of them answer.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: my-app
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: my-app }
  template:
    metadata:
      labels: { app.kubernetes.io/name: my-app }
      annotations:
        prometheus.io/scrape: 'true'
        prometheus.io/port: '9464'
        prometheus.io/path: /metrics
    spec:
      # SIGTERM drains within 20 seconds.
      terminationGracePeriodSeconds: 30
      containers:
        # Replace this with your application. It reaches aftercommit at http://127.0.0.1:9464, with the token.
        - name: app
          image: my-app:1.0.0
        - name: aftercommit
          image: aftercommit:0.1.0
          args: [run]
          envFrom:
            - configMapRef: { name: aftercommit }
          env:
            - { name: DATABASE_URL_FILE, value: /etc/aftercommit/secrets/database-url }
            - { name: ELASTICSEARCH_API_KEY_FILE, value: /etc/aftercommit/secrets/elasticsearch-api-key }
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
          # No readiness probe: a search outage would take the application out of its Service.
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
          configMap: { name: aftercommit-mappings }
