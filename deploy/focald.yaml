# A fuller configuration than most need. Paths are relative to this file.
stations: stations.xml
model:
  path: model.csv
  qp: 60
  qs: 95
corrections: corrections.yaml
seedlink:
  - {host: seedlink.example.org, port: 18000}
mqtt:
  host: broker.example.org
  port: 8883
  tls: {ca_file: ca.pem}
  username: focald
  password_credential: mqtt
alerts:
  max_age_s: 3600
  rules:
    felt: {min_magnitude: 2.5}
    shallow-opening:
      source_types: [opening]
      min_quality: B
      max_depth_km: 2
      region: {latitude: 64.05, longitude: -21.25, radius_km: 5}
