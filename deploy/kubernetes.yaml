# Three nodes. Set `image` to your build of the Dockerfile. See docs/deployment.md.
apiVersion: v1
kind: Service
metadata:
  name: keelson-nodes
spec:
  clusterIP: None
  # No node is ready until they have found each other and elected a leader.
  publishNotReadyAddresses: true
  selector: { app: keelson }
  ports:
    - { name: peer, port: 2380 }
---
apiVersion: v1
kind: Service
metadata:
  name: keelson
spec:
  selector: { app: keelson }
  ports:
    - { name: client, port: 2379 }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: keelson
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: keelson }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: keelson
spec:
  serviceName: keelson-nodes
  replicas: 3
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app: keelson }
  template:
    metadata:
      labels: { app: keelson }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: { app: keelson }
      containers:
        - name: keelson
          image: keelson:local
          command: [sh, -c]
          # Pods count from 0, and node ids from 1. A host without IPv6 may refuse to bind [::].
          args:
            - |
              case $POD_IP in *:*) all='[::]' ;; *) all=0.0.0.0 ;; esac
              exec keelson serve --id "$((${POD_NAME##*-} + 1))" \
                --listen-client "$all:2379" --listen-peer "$all:2380" --listen-metrics "$all:2381"
          ports:
            - { name: client, containerPort: 2379 }
            - { name: peer, containerPort: 2380 }
            - { name: metrics, containerPort: 2381 }
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: { fieldPath: metadata.name }
            - name: POD_IP
              valueFrom:
                fieldRef: { fieldPath: status.podIP }
            - name: NAMESPACE
              valueFrom:
                fieldRef: { fieldPath: metadata.namespace }
            - { name: KEELSON_DATA_DIR, value: /data/keelson }
            - { name: KEELSON_ALLOWED_HOSTS, value: "keelson,keelson.$(NAMESPACE).svc" }
            - name: KEELSON_MEMBERS
              value: >-
                1=keelson-0.keelson-nodes.$(NAMESPACE).svc:2380,
                2=keelson-1.keelson-nodes.$(NAMESPACE).svc:2380,
                3=keelson-2.keelson-nodes.$(NAMESPACE).svc:2380
          # The metrics port has no TLS or login, so the probes hold however the others are secured.
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 5
            timeoutSeconds: 3
          startupProbe:
            httpGet: { path: /livez, port: metrics }
            periodSeconds: 5
            timeoutSeconds: 3
            failureThreshold: 120
          livenessProbe:
            httpGet: { path: /livez, port: metrics }
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: { cpu: 250m, memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: tmp, mountPath: /tmp }
      volumes:
        # `keelson snapshot save -` checks a backup here before it writes it out.
        - { name: tmp, emptyDir: {} }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
