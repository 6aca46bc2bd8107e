# A new pod takes minutes to start, so nodes are drained one pod at a time.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: iqa
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow # a pod that serves nothing must not hold up a drain
  selector:
    matchLabels: {app.kubernetes.io/name: iqa}
