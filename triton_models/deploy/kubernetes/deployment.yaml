apiVersion: apps/v1
kind: Deployment
metadata:
  name: iqa
spec:
  # No `replicas`: the autoscaler sets it, and each `kubectl apply` would set it back.
  strategy:
    type: RollingUpdate
    # An old pod goes first, since an extra one would wait for a GPU that may not exist.
    rollingUpdate: {maxSurge: 0, maxUnavailable: 1}
  progressDeadlineSeconds: 2400 # the start-up probe's 1,200 s, and as long again to pull the image
  selector:
    matchLabels: {app.kubernetes.io/name: iqa}
  template:
    metadata:
      labels: {app.kubernetes.io/name: iqa}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8002"}
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: repository
          image: iqa-triton:0.3.0
          args: [build, /models/repository, --backend=tensorrt, --model=default, --decoders=4]
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: models, mountPath: /models}
            - {name: tmp, mountPath: /tmp}
      containers:
        - name: triton
          image: iqa-triton:0.3.0
          args: [serve, --repository=/models/repository, --plan-cache=/plans, --host=0.0.0.0]
          ports:
            - {name: http, containerPort: 8000}
            - {name: grpc, containerPort: 8001}
            - {name: metrics, containerPort: 8002}
          resources:
            requests: {cpu: "4", memory: 16Gi}
            limits: {memory: 16Gi, nvidia.com/gpu: "1"}
          # Building plans can take many minutes, and no port opens until it is done.
          startupProbe:
            httpGet: {path: /v2/health/ready, port: http}
            periodSeconds: 10
            failureThreshold: 120
          readinessProbe:
            httpGet: {path: /v2/health/ready, port: http}
            periodSeconds: 5
            timeoutSeconds: 3
          # Only the ready route looks at the members' processes. `serve` restarts Triton when one
          # dies, and gets a minute for that before the container is replaced.
          livenessProbe:
            httpGet: {path: /v2/health/ready, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          lifecycle:
            preStop: # leave DNS before closing the port
              exec: {command: [sleep, "10"]}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: models, mountPath: /models}
            - {name: plans, mountPath: /plans}
            - {name: tmp, mountPath: /tmp}
            - {name: shm, mountPath: /dev/shm}
      volumes:
        - {name: models, emptyDir: {}}
        - {name: plans, emptyDir: {}} # a shared volume here spares new pods the build
        - {name: tmp, emptyDir: {}}
        # The most that the limits allow, as `iqa-server build` prints it. It counts as memory.
        - {name: shm, emptyDir: {medium: Memory, sizeLimit: 6Gi}}
