# A head and two GPU nodes, for KubeRay 1.6 or newer. See docs/cluster.md.
# Push the image to your registry, and put its name in the three places below.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: hawkes-dist-data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 100Gi
---
# The token does not cover NCCL, Gloo or their rendezvous, so only the cluster's own pods get in.
# The operator and `kubectl port-forward` need no rule.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: hawkes-dist
spec:
  podSelector:
    matchLabels:
      ray.io/cluster: hawkes-dist
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              ray.io/cluster: hawkes-dist
---
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: hawkes-dist
spec:
  rayVersion: "2.61.0"
  authOptions:
    mode: token # the operator makes the Secret, and hands it to every pod
  enableInTreeAutoscaling: true # for cluster.autoscale=true cluster.device=cuda
  headGroupSpec:
    serviceType: ClusterIP
    rayStartParams:
      num-cpus: "0"
    template:
      spec:
        securityContext: &unprivileged
          runAsNonRoot: true
          runAsUser: 1000
          fsGroup: 1000
        # Shared volumes often ignore fsGroup, and the kubelet makes a missing subPath as root.
        initContainers:
          - name: own-runs
            image: hawkes-dist:0.1.0
            command: [install, --directory, --owner=1000, --group=1000, /volume/runs]
            securityContext: { runAsNonRoot: false, runAsUser: 0 }
            volumeMounts:
              - { name: data, mountPath: /volume }
        containers:
          - name: ray-head
            image: hawkes-dist:0.1.0
            resources:
              limits: { cpu: "4", memory: 16Gi }
            volumeMounts: &mounts
              - { name: data, mountPath: /data, subPath: data }
              - { name: data, mountPath: /runs, subPath: runs }
              - { name: shared-memory, mountPath: /dev/shm }
        volumes: &volumes
          - name: data
            persistentVolumeClaim:
              claimName: hawkes-dist-data
          - name: shared-memory
            emptyDir:
              medium: Memory
  workerGroupSpecs:
    - groupName: gpu
      replicas: 2
      minReplicas: 0
      maxReplicas: 8
      rayStartParams: {}
      template:
        spec:
          securityContext: *unprivileged
          tolerations:
            - { key: nvidia.com/gpu, operator: Exists, effect: NoSchedule }
          containers:
            - name: ray-worker
              image: hawkes-dist:0.1.0
              resources:
                # Ask for all of a node's GPUs in one pod, so that NCCL can join them directly.
                # These are for nodes with eight.
                limits: { cpu: "32", memory: 256Gi, nvidia.com/gpu: "8" }
              volumeMounts: *mounts
          volumes: *volumes
