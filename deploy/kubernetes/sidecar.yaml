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
      # The application's own time, and then 20 seconds for aftercommit to drain.
      terminationGracePeriodSeconds: 60
      containers:
        # Replace this with your application. It reaches aftercommit at http://127.0.0.1:9464, with the token.
        - name: app
          image: my-app:1.0.0
      initContainers:
        - name: aftercommit
          # A native sidecar: it starts before the application, and stops after it.
          restartPolicy: Always
          image: aftercommit:0.1.0
          args: [run, --patient]
          envFrom:
            - configMapRef: { name: aftercommit, optional: true }
          env:
            - { name: DATABASE_URL_FILE, value: /etc/aftercommit/secrets/database-url }
            - { name: ELASTICSEARCH_API_KEY_FILE, value: /etc/aftercommit/secrets/elasticsearch-api-key }
            - { name: AFTERCOMMIT_TOKEN_FILE, value: /etc/aftercommit/secrets/token }
          ports:
            - { name: aftercommit, containerPort: 9464 }
          # No probes: a pod is unready while its sidecar starts, restarts or is unready.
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
          secret: { secretName: aftercommit, optional: true }
        - name: aftercommit-mappings
          configMap: { name: aftercommit-mappings, optional: true }
