# Needs the image, the backend's address below, and a secret eppgate-tls with server.crt, server.key and ca.crt.
apiVersion: v1
kind: ConfigMap
metadata: {name: eppgate}
data:
  eppgate.yaml: |
    workers: 2
    admin: {listen: "0.0.0.0:9700", socket: /run/eppgate/eppgate.sock}
    log: {format: json}
    listeners:
      - name: main
        listen: ["0.0.0.0:7000"]
        tls: {certificate: /var/lib/eppgate/server.crt, key: /var/lib/eppgate/server.key, client_ca: /var/lib/eppgate/ca.crt}
    pools:
      - {name: main, backends: ["registry:700"]}
    registrars:
      - {id: "*", common_name: "{id}"}
    sessions: {drain_time: 20s}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: eppgate}
spec:
  replicas: 2
  strategy: {rollingUpdate: {maxUnavailable: 0}}
  selector: {matchLabels: {app: eppgate}}
  template:
    metadata:
      labels: {app: eppgate}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9700"}
    spec:
      # The pause below, the drain time, and the pools' timeouts for the last replies.
      terminationGracePeriodSeconds: 120
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, fsGroup: 10700, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: eppgate
          image: eppgate  # as docker/Dockerfile builds it; a cluster that pulls images needs your registry's name for it
          imagePullPolicy: IfNotPresent
          ports: [{name: epp, containerPort: 7000}, {name: admin, containerPort: 9700}]
          readinessProbe: {httpGet: {path: /readyz, port: admin}, periodSeconds: 2}
          livenessProbe: {httpGet: {path: /healthz, port: admin}, periodSeconds: 10}
          # The load balancer needs a moment to stop sending connections.
          lifecycle: {preStop: {exec: {command: [sleep, "5"]}}}
          resources: {requests: {cpu: "2", memory: 256Mi}, limits: {memory: 1Gi}}
          securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: configuration, mountPath: /etc/eppgate}
            - {name: tls, mountPath: /var/lib/eppgate}
            - {name: run, mountPath: /run/eppgate}
      volumes:
        - {name: configuration, configMap: {name: eppgate}}
        - {name: tls, secret: {secretName: eppgate-tls, defaultMode: 288}}  # 0440
        - {name: run, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata: {name: eppgate}
spec:
  type: LoadBalancer
  externalTrafficPolicy: Local  # keeps registrars' addresses, which networks and limits need
  selector: {app: eppgate}
  ports: [{name: epp, port: 700, targetPort: epp}]
