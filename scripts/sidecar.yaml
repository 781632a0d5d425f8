# An application with `trivet proxy` beside it, for the cluster of kubernetes.yaml. Set both images.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: worker
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: worker }
  template:
    metadata:
      labels: { app.kubernetes.io/name: worker }
    spec:
      # A Service named trivet would otherwise set TRIVET_ variables.
      enableServiceLinks: false
      initContainers:
        # With this restart policy it starts before the application, and stops after it.
        - name: trivet-proxy
          image: trivet:0.1.0
          restartPolicy: Always
          args: [
            "proxy",
            "--addr=trivet-0.trivet-peers,trivet-1.trivet-peers,trivet-2.trivet-peers",
            "--log-format=json"
          ]
          # The proxy listens on loopback, which a probe reaches only from inside the pod.
          startupProbe:
            exec: { command: ["wget", "-q", "-O", "/dev/null", "http://127.0.0.1:7420/readyz"] }
            periodSeconds: 1
            failureThreshold: 300
          resources:
            requests: { cpu: 50m, memory: 64Mi }
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
      containers:
        - name: worker
          image: worker:1.0.0
          env:
            - { name: FAKTORY_PASSWORD, valueFrom: { secretKeyRef: { name: trivet, key: faktory-password } } }
            - { name: FAKTORY_PROVIDER, value: FAKTORY_URL }
            - { name: FAKTORY_URL, value: "tcp://:$(FAKTORY_PASSWORD)@127.0.0.1:7419" }
