# Goes in /etc/grafana/provisioning/dashboards/, with focald.json in the folder named below.
apiVersion: 1
providers:
  - name: focald
    type: file
    options:
      path: /var/lib/grafana/dashboards/focald
