# Two instances on one PostgreSQL share the queue: one runs at a time, and both answer requests.
# docs/deploying.md shows how to make the Secret and the three ConfigMaps.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: lakewright
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: lakewright }
  template:
    metadata:
      labels: { app.kubernetes.io/name: lakewright }
    spec:
      automountServiceAccountToken: false
      # The Service would otherwise give the container LAKEWRIGHT_* variables of its own.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: lakewright }
      containers:
        - name: lakewright
          # Built from infra/Dockerfile and pushed to your own registry.
          image: registry.example.com/lakewright:0.1.0
          ports:
            - { name: http, containerPort: 8080 }
          env:
            - { name: LAKEWRIGHT_MEMORY_LIMIT, value: 2GiB }
          envFrom:
            - secretRef: { name: lakewright }
          # The limit leaves room for a run, four queries of 512 MiB, and the file buffers.
          resources:
            requests: { cpu: "1", memory: 3Gi }
            limits: { memory: 5Gi }
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            # Tables can be read without the run database, so its outage must not take every pod out of service.
            httpGet: { path: "/readyz?only=lake", port: http }
            periodSeconds: 15
            timeoutSeconds: 10
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: settings, mountPath: /project/lakewright.toml, subPath: lakewright.toml }
            - { name: common, mountPath: /project/common }
            - { name: business, mountPath: /project/business }
            - { name: spill, mountPath: /tmp }
      volumes:
        - { name: settings, configMap: { name: lakewright-settings } }
        - { name: common, configMap: { name: lakewright-common } }
        - { name: business, configMap: { name: lakewright-business } }
        - { name: spill, emptyDir: {} }
