# Build the Dockerfile, put your image's name here, and keep the settings in the secret "renewals".
# The CPU limits set the number of processes. These pods can hold 90 database connections, which
# fits PostgreSQL's default. docs/deploying.md has the rest.
apiVersion: batch/v1
kind: Job
metadata: {name: renewals-migrate}
spec:
  ttlSecondsAfterFinished: 300  # A job cannot be changed, so it makes way for the next release's.
  template:
    metadata:
      labels: {app: renewals-migrate}
    spec:
      restartPolicy: OnFailure
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: migrate
          image: renewal-worker:0.4.0
          args: [migrate]
          envFrom: [{secretRef: {name: renewals}}]
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: renewals-beat}
spec:
  replicas: 1
  selector:
    matchLabels: {app: renewals-beat}
  template:
    metadata:
      labels: {app: renewals-beat}
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: beat
          image: renewal-worker:0.4.0
          args: [beat]
          envFrom: [{secretRef: {name: renewals}}]
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          livenessProbe:
            exec: {command: [renewals, probe]}
            initialDelaySeconds: 30
            periodSeconds: 30
            timeoutSeconds: 20
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: renewals-worker}
spec:
  replicas: 2
  selector:
    matchLabels: {app: renewals-worker}
  template:
    metadata:
      labels: {app: renewals-worker}
    spec:
      terminationGracePeriodSeconds: 70  # Longer than a lease, so that running renewals finish.
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: worker
          image: renewal-worker:0.4.0
          args: [worker]
          resources: {requests: {cpu: 250m}, limits: {cpu: "2"}}
          envFrom: [{secretRef: {name: renewals}}]
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          livenessProbe:
            exec: {command: [renewals, probe]}
            initialDelaySeconds: 30
            periodSeconds: 30
            timeoutSeconds: 20
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: renewals-api}
spec:
  replicas: 2
  selector:
    matchLabels: {app: renewals-api}
  template:
    metadata:
      labels: {app: renewals-api}
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: api
          image: renewal-worker:0.4.0
          args: [api, --host, 0.0.0.0, --port, "8000"]
          resources: {requests: {cpu: 250m}, limits: {cpu: "1"}}
          envFrom: [{secretRef: {name: renewals}}]
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          ports: [{name: http, containerPort: 8000}]
          livenessProbe:
            httpGet: {path: /livez, port: http}
            initialDelaySeconds: 30
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
---
apiVersion: v1
kind: Service
metadata: {name: renewals-api}
spec:
  selector: {app: renewals-api}
  ports: [{name: http, port: 80, targetPort: http}]
