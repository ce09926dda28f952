apiVersion: v1
kind: Service
metadata:
  name: lscache
  labels:
    app.kubernetes.io/name: lscache
spec:
  selector:
    app.kubernetes.io/name: lscache
  ports:
    # The port speaks both gRPC and HTTP/1.1, so a service mesh must pass it on as it is.
    - {name: agent, port: 9181, targetPort: agent, appProtocol: tcp}
    - {name: admin, port: 9180, targetPort: admin, appProtocol: http}
