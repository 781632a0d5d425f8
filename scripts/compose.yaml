# Three nodes on one machine. docs/install.md shows how to make the .env file.
name: trivet

x-node: &node
  build: { context: .., dockerfile: scripts/Dockerfile }
  restart: unless-stopped
  stop_grace_period: 60s
  environment:
    TRIVET_BIND: 0.0.0.0
    TRIVET_CLUSTER_SECRET_FILE: /run/secrets/cluster-secret
    TRIVET_ZTICK_AUTH_FILE: /run/secrets/ztick-auth.toml
    TRIVET_HTTP_TOKEN: ${HTTP_TOKEN:?}
    FAKTORY_PASSWORD: ${FAKTORY_PASSWORD:?}
    DFLOCKD_AUTH_TOKEN: ${DFLOCKD_AUTH_TOKEN:?}
  configs:
    - { source: cluster-secret, target: /run/secrets/cluster-secret }
    - { source: ztick-auth, target: /run/secrets/ztick-auth.toml }

services:
  trivet-0:
    <<: *node
    command: ["serve", "--node-id=trivet-0", "--advertise=trivet-0", "--bootstrap-expect=3", "--join=trivet-0,trivet-1,trivet-2"]
    volumes: ["data-0:/var/lib/trivet"]
    ports: ["127.0.0.1:7419-7420:7419-7420", "127.0.0.1:6388-6389:6388-6389", "127.0.0.1:5678:5678"]
  trivet-1:
    <<: *node
    command: ["serve", "--node-id=trivet-1", "--advertise=trivet-1", "--bootstrap-expect=3", "--join=trivet-0,trivet-1,trivet-2"]
    volumes: ["data-1:/var/lib/trivet"]
    ports: ["127.0.0.1:7429-7430:7419-7420", "127.0.0.1:6398-6399:6388-6389", "127.0.0.1:5688:5678"]
  trivet-2:
    <<: *node
    command: ["serve", "--node-id=trivet-2", "--advertise=trivet-2", "--bootstrap-expect=3", "--join=trivet-0,trivet-1,trivet-2"]
    volumes: ["data-2:/var/lib/trivet"]
    ports: ["127.0.0.1:7439-7440:7419-7420", "127.0.0.1:6408-6409:6388-6389", "127.0.0.1:5698:5678"]

volumes:
  data-0:
  data-1:
  data-2:

configs:
  cluster-secret:
    content: ${CLUSTER_SECRET:?}
  ztick-auth:
    content: |
      [token.admin]
      secret = "${ZTICK_SECRET:?}"
      namespace = "*"
