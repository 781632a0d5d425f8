# Three nodes. Set the image, and create the Secret as docs/install.md shows.

# Clients connect here, and reach only nodes that are ready. A Service leaves open connections
# alone, so a node that is cut off closes them itself, once its readiness probe has failed.
apiVersion: v1
kind: Service
metadata:
  name: trivet
spec:
  selector: { app.kubernetes.io/name: trivet }
  ports:
    - { name: faktory, port: 7419 }
    - { name: dflockd, port: 6388 }
    - { name: dflockd-released, port: 6389 }
    - { name: ztick, port: 5678 }
    - { name: http, port: 7420 }
---
# Nodes find each other here, before any can be ready.
apiVersion: v1
kind: Service
metadata:
  name: trivet-peers
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: trivet }
  ports:
    - { name: raft, port: 7421 }
    - { name: gossip, port: 7422 }
    - { name: gossip-udp, port: 7422, protocol: UDP }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: trivet
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: trivet }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: trivet
spec:
  serviceName: trivet-peers
  replicas: 3
  # No node is ready without a majority, so none may wait for another to be.
  podManagementPolicy: Parallel
  minReadySeconds: 5
  selector:
    matchLabels: { app.kubernetes.io/name: trivet }
  template:
    metadata:
      labels: { app.kubernetes.io/name: trivet }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        fsGroup: 7420
        # Otherwise each mount makes the private data files readable by the group.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: DoNotSchedule
          labelSelector:
            matchLabels: { app.kubernetes.io/name: trivet }
      containers:
        - name: trivet
          image: trivet:0.1.0
          args: [
            "serve",
            "--node-id=$(POD_NAME)",
            "--bind=0.0.0.0",
            "--advertise=$(POD_IP)",
            "--bootstrap-expect=3",
            "--join=trivet-0.trivet-peers,trivet-1.trivet-peers,trivet-2.trivet-peers",
            "--cluster-secret-file=/run/secrets/trivet/cluster-secret",
            "--http-token-file=/run/secrets/trivet/http-token",
            "--faktory-password-file=/run/secrets/trivet/faktory-password",
            "--dflockd-auth-token-file=/run/secrets/trivet/dflockd-auth-token",
            "--cluster-second-secret-file=/run/secrets/trivet/cluster-second-secret",
            "--http-second-token-file=/run/secrets/trivet/http-second-token",
            "--faktory-second-password-file=/run/secrets/trivet/faktory-second-password",
            "--dflockd-second-auth-token-file=/run/secrets/trivet/dflockd-second-auth-token",
            "--ztick-auth-file=/run/secrets/trivet/ztick-auth.toml",
            "--http-hosts=trivet,trivet.$(POD_NAMESPACE),*.trivet,*.trivet.$(POD_NAMESPACE)",
            "--http-hosts=trivet-peers,trivet-peers.$(POD_NAMESPACE),*.trivet-peers,*.trivet-peers.$(POD_NAMESPACE)",
            "--http-hosts=*.$(POD_NAMESPACE).svc,*.$(POD_NAMESPACE).svc.cluster.local,*.$(POD_NAMESPACE).pod,*.$(POD_NAMESPACE).pod.cluster.local",
            "--memory-budget=1GiB",
            "--drain-delay=5s",
            "--shed-clients-after=8s",
            "--log-format=json"
          ]
          env:
            - { name: POD_NAME, valueFrom: { fieldRef: { fieldPath: metadata.name } } }
            - { name: POD_NAMESPACE, valueFrom: { fieldRef: { fieldPath: metadata.namespace } } }
            - { name: POD_IP, valueFrom: { fieldRef: { fieldPath: status.podIP } } }
          ports:
            - { name: http, containerPort: 7420 }
          # Loading a large snapshot may take minutes.
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 2
          resources:
            requests: { cpu: 500m, memory: 2Gi }
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /var/lib/trivet }
            - { name: secrets, mountPath: /run/secrets/trivet, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: secrets, secret: { secretName: trivet, defaultMode: 0440 } }
        - { name: tmp, emptyDir: {} }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
