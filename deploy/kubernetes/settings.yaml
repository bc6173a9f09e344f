# Both layouts read these. Fill in a copy, and keep it out of version control.
apiVersion: v1
kind: ConfigMap
metadata:
  name: aftercommit
data:
  ELASTICSEARCH_URL: https://search.example:9200
  # Spelled out, so that it wins over the variable Kubernetes derives from a Service named aftercommit.
  AFTERCOMMIT_PORT: '9464'
  AFTERCOMMIT_CONCURRENCY: '3'
  AFTERCOMMIT_LOG_LEVEL: info
---
apiVersion: v1
kind: Secret
metadata:
  name: aftercommit
stringData:
  database-url: postgres://aftercommit:CHANGE_ME@postgres.example:5432/app?sslmode=verify-full
  elasticsearch-api-key: CHANGE_ME
  token: CHANGE_ME
  # The sidecar does not use Redis.
  redis-url: rediss://:CHANGE_ME@redis.example:6379
