# One run on a Dask cluster of its own, for the Dask Kubernetes operator 2026.3.0.
# Set the image, the input and the output. Credentials come from a secret:
#
#   kubectl create secret generic tiledunmix-storage \
#       --from-literal=AWS_ACCESS_KEY_ID=... --from-literal=AWS_SECRET_ACCESS_KEY=...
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
      containers:
        - name: driver
          image: &image registry.example.com/tiledunmix:0.1.0
          args:
            - tiledunmix
            - run
            - s3://YOUR_BUCKET/line.zarr
            - --output=s3://YOUR_BUCKET/line-unmixed
            - --endmembers=6
            - --scheduler=$(DASK_SCHEDULER_ADDRESS)  # set by the operator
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
          containers:
            - name: worker
              image: *image
              args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "4", --memory-limit, 7GiB]
              envFrom: *storage
              resources:
                requests: {cpu: "4", memory: 8Gi}
                limits: {memory: 8Gi}
      scheduler:
        spec:
          containers:
            - name: scheduler
              image: *image
              args: [dask, scheduler, --port, "8786", --dashboard-address, ":8787"]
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
