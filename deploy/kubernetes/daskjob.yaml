# One run on a Dask cluster of its own, for the Dask Kubernetes operator 2026.3.0.
# Set the image, the input and the output. Credentials come from one secret, and the cluster's TLS key from another:
#
#   kubectl create secret generic tiledunmix-storage \
#       --from-literal=AWS_ACCESS_KEY_ID=... --from-literal=AWS_SECRET_ACCESS_KEY=...
#   openssl req -x509 -newkey rsa:2048 -nodes -days 365 -subj /CN=tiledunmix -keyout tls.key -out tls.crt
#   kubectl create secret tls tiledunmix-tls --key tls.key --cert tls.crt
#   kubectl apply -f deploy/kubernetes/
#
# Deleting this job and applying it again resumes an unfinished run.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: tiledunmix
spec:
  job:
    spec:
      restartPolicy: OnFailure
      volumes: &volumes
        - name: keys
          secret: {secretName: tiledunmix-tls}
      containers:
        - name: driver
          image: &image registry.example.com/tiledunmix:0.3.0
          args:
            - tiledunmix
            - run
            - s3://YOUR_BUCKET/line.zarr
            - --output=s3://YOUR_BUCKET/line-unmixed
            - --endmembers=6
            - --scheduler=tls://tiledunmix-scheduler:8786  # the operator's own address for it is not TLS
          # Whoever can reach a Dask scheduler can run code on it, so connections need the key.
          env: &tls
            - {name: DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION, value: "True"}
            - {name: DASK_DISTRIBUTED__COMM__TLS__CA_FILE, value: /keys/tls.crt}
            - {name: DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT, value: /keys/tls.crt}
            - {name: DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY, value: /keys/tls.key}
            - {name: DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT, value: /keys/tls.crt}
            - {name: DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY, value: /keys/tls.key}
            - {name: DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT, value: /keys/tls.crt}
            - {name: DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY, value: /keys/tls.key}
          volumeMounts: &mounts
            - {name: keys, mountPath: /keys, readOnly: true}
          envFrom: &storage
            - secretRef:
                name: tiledunmix-storage
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
  cluster:
    spec:
      worker:
        replicas: 4
        spec:
          volumes: *volumes
          containers:
            - name: worker
              image: *image
              args:
                - dask
                - worker
                - tls://tiledunmix-scheduler:8786
                - --name=$(DASK_WORKER_NAME)
                - --nthreads=4
                - --memory-limit=7GiB
              env: *tls
              volumeMounts: *mounts
              envFrom: *storage
              resources:
                requests: {cpu: "4", memory: 8Gi}
                limits: {memory: 8Gi}
      scheduler:
        spec:
          volumes: *volumes
          containers:
            - name: scheduler
              image: *image
              args: [dask, scheduler, --protocol, tls, --port, "8786", --dashboard-address, ":8787"]
              env: *tls
              volumeMounts: *mounts
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                httpGet: {port: http-dashboard, path: /health}
                periodSeconds: 5
              resources:
                requests: {cpu: "1", memory: 2Gi}
                limits: {memory: 2Gi}
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: tiledunmix
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm}
            - {name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard}
