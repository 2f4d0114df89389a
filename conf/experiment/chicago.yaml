# @package _global_
# Three kernels on Chicago's districts: all crimes, the paper's five types together, and each alone.
download: >-
  Export "Crimes - 2001 to Present" as CSV from https://data.cityofchicago.org and name the file.
  For maps, export the police districts' boundaries as GeoJSON and add map.geojson=FILE.
data:
  time: Date
  node: District
  min_count: 20 # the export has a few events in districts that do not exist
model:
  kernels: 3
hydra:
  sweeper:
    params:
      data.where.Primary Type: "null,[THEFT,BATTERY,ASSAULT,BURGLARY,ROBBERY],THEFT,BATTERY,ASSAULT,BURGLARY,ROBBERY"
