apiVersion: 1
providers:
  - {name: eppgate, folder: eppgate, type: file, options: {path: /dashboards}}
