# The dashboard asks for no key. Admit only this run's pods and the operator.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: tiledunmix
spec:
  podSelector:
    matchLabels:
      dask.org/cluster-name: tiledunmix
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              dask.org/cluster-name: tiledunmix
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: dask-operator
